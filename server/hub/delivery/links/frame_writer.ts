import { LAST_PART, PART } from "../../../../protocol/messages.ts";
import { splitText } from "../../../common/text.ts";
import { Flow } from "./flow.ts";
import type { Socket } from "./socket.ts";

/** A link, as one of its channels sees it. */
export interface Carrier {
  readonly socket: Socket;
  send(channel: string, frame: string): void;
  /** Saves what hibernation would lose. */
  remember(): void;
}

/** Ends a frame that leaves the client between two commits. */
export const MORE = '{"type":"more"}';

/** Ends a frame that brings the client to `cursor`. */
export function atMessage(cursor: number): string {
  return `{"type":"at","cursor":${cursor}}`;
}

const PART_SIZE = 32 * 1024;

/** The way to one client: its own messages for the next frame, and frames within its window. */
export class FrameWriter {
  readonly flow: Flow;
  // Those that go before the stores' updates, and those that follow.
  #notes: string[] | undefined;
  #replies: string[] | undefined;
  #mailSize = 0;
  #open = true;

  constructor(private readonly carrier: Carrier, readonly channel: string, windowBytes: number) {
    this.flow = new Flow(carrier.socket, windowBytes);
  }

  get mailSize(): number {
    return this.#mailSize;
  }

  addNote(text: string, first: boolean): void {
    this.#notes ??= [];
    if (first) this.#notes.unshift(text);
    else this.#notes.push(text);
    this.#mailSize += text.length;
  }

  addReply(text: string): void {
    (this.#replies ??= []).push(text);
    this.#mailSize += text.length;
  }

  /** Sends `messages` as one frame with the mail. Without `at`, the replies stay. */
  sendWithMail(messages: string[], at: string | undefined): void {
    const notes = this.#notes;
    const all = messages.concat(at ? this.#replies ?? [] : [], at ?? []);
    if (at) this.#replies = undefined;
    this.#notes = undefined;
    this.#mailSize = this.#replies?.reduce((size, reply) => size + reply.length, 0) ?? 0;
    if (!notes) return this.send(`[${all.join(",")}]`);
    if (all.reduce((size, message) => size + message.length, 0) <= PART_SIZE) {
      return this.send(`[${notes.concat(all).join(",")}]`);
    }
    // The ack says how often to ping, which a client must know before a long download, not after.
    this.send(`[${notes.join(",")},${MORE}]`);
    this.send(`[${all.join(",")}]`);
  }

  send(frame: string): void {
    if (!this.#open) return;
    const { carrier, channel, flow } = this;
    if (frame.length <= PART_SIZE || !flow.acknowledges) carrier.send(channel, frame);
    else {
      const parts = splitText(frame, PART_SIZE);
      parts.forEach((part, i) => carrier.send(channel, (i < parts.length - 1 ? PART : LAST_PART) + part));
    }
    flow.sent(frame.length);
    if (flow.needsMark) this.sendMark();
    else if (flow.needsSaving) carrier.remember();
  }

  sendMark(): void {
    this.carrier.send(this.channel, this.flow.mark());
    this.carrier.remember();
  }

  acknowledge(mark: unknown): void {
    this.flow.acknowledge(mark);
    if (this.flow.needsMark) this.sendMark();
    else this.carrier.remember();
  }

  close(): void {
    this.#open = false;
  }
}
