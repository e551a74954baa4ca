import { LAST_PART, PART } from "../../../../protocol/messages.ts";
import { splitText } from "../../../common/text.ts";
import { Flow } from "./flow.ts";
import type { Link } from "./link.ts";

/** Ends a frame that leaves the client between two commits. */
export const MORE = '{"type":"more"}';

/** Ends a frame that brings the client to `cursor`. */
export function atMessage(cursor: number): string {
  return `{"type":"at","cursor":${cursor}}`;
}

const PART_SIZE = 32 * 1024;

/** Writes one client's frames, and queues the messages that are for this client alone. */
export class FrameWriter {
  readonly flow: Flow;
  // In a frame, `#leading` goes before the stores' updates, and `#replies` after them.
  #leading: string[] | undefined;
  #replies: string[] | undefined;
  #queuedSize = 0;
  #open = true;

  constructor(private readonly link: Link, readonly channel: string, sendLimit: number) {
    this.flow = new Flow(link.socket, sendLimit, channel !== "");
  }

  get queuedSize(): number {
    return this.#queuedSize;
  }

  queueLeading(text: string, first: boolean): void {
    this.#leading ??= [];
    if (first) this.#leading.unshift(text);
    else this.#leading.push(text);
    this.#queuedSize += text.length;
  }

  queueReply(text: string): void {
    (this.#replies ??= []).push(text);
    this.#queuedSize += text.length;
  }

  /** Sends `messages` in one frame with the queued ones. Without `at`, the replies stay queued. */
  sendWithQueued(messages: string[], at: string | undefined): void {
    const leading = this.#leading;
    const all = messages.concat(at ? this.#replies ?? [] : [], at ?? []);
    if (at) this.#replies = undefined;
    this.#leading = undefined;
    this.#queuedSize = this.#replies?.reduce((size, reply) => size + reply.length, 0) ?? 0;
    if (!leading) return this.send(`[${all.join(",")}]`);
    if (all.reduce((size, message) => size + message.length, 0) <= PART_SIZE) {
      return this.send(`[${leading.concat(all).join(",")}]`);
    }
    // The handshake's ack says how often to ping, which a client must know before a long download.
    this.send(`[${leading.join(",")},${MORE}]`);
    this.send(`[${all.join(",")}]`);
  }

  send(frame: string): void {
    if (!this.#open) return;
    const { link, channel, flow } = this;
    if (frame.length <= PART_SIZE || !flow.acknowledges) link.send(channel, frame);
    else {
      const parts = splitText(frame, PART_SIZE);
      parts.forEach((part, i) => link.send(channel, (i < parts.length - 1 ? PART : LAST_PART) + part));
    }
    flow.sent(frame.length);
    if (flow.needsMark) this.sendMark();
    else if (flow.needsSaving) link.remember();
  }

  sendMark(): void {
    this.link.send(this.channel, this.flow.mark());
    this.link.remember();
  }

  acknowledge(mark: unknown): void {
    if (!this.flow.acknowledge(mark)) return;
    if (this.flow.needsMark) this.sendMark();
    else this.link.remember();
  }

  close(): void {
    this.#open = false;
  }
}
