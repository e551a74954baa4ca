import { fromWire, type UplinkError } from "../protocol/errors.ts";
import { LAST_PART, parseFrame, PART, PING, PONG, type ServerMessage } from "../protocol/messages.ts";
import type { Link, Transport, TransportName } from "./transports/transport.ts";

export interface LineEvents {
  /** The first frame has arrived, so the transport works. */
  onAlive?(): void;
  onMessages?(messages: ServerMessage[]): void;
  /** `refusal` is the server's reason, if it gave one. */
  onLost(refusal?: UplinkError): void;
}

/** One link, watched: it joins parts, returns marks and notices silence. It reports its end once. */
export class Line {
  readonly name: TransportName;
  events: LineEvents;
  #alive = false;
  readonly #link: Link;
  readonly #timeout: number;
  #ended = false;
  #parts = "";
  #silentBeats = 0;
  #downloading = false;
  #deadline: ReturnType<typeof setTimeout> | undefined;
  #heartbeat: ReturnType<typeof setInterval> | undefined;

  constructor(transport: Transport, name: TransportName, timeout: number, events: LineEvents) {
    this.name = name;
    this.events = events;
    this.#timeout = timeout;
    this.#link = transport(name, {
      onFrame: (frame) => this.#receive(frame),
      onClose: (refusal) => this.lose(refusal),
    });
    this.beatEvery(25_000);
    this.probe();
  }

  send(frame: string): void {
    if (!this.#ended) this.#link.send(frame);
  }

  /** Asks for a sign of life, and gives the link up without one. */
  probe(): void {
    this.send(PING);
    this.#deadline ??= setTimeout(() => this.lose(), this.#timeout);
  }

  /** Counts beats rather than time: in a hidden tab they may come a minute apart. */
  beatEvery(ms: number): void {
    clearInterval(this.#heartbeat);
    this.#heartbeat = setInterval(() => {
      if (this.#alive && this.#silentBeats++ > 1) return this.lose();
      // Streams and polls are sent pongs unasked, and a POST would wake a sleeping hub.
      if (this.name === "ws" || this.#downloading) this.send(PING);
      this.#downloading = false;
    }, ms);
  }

  lose(refusal?: UplinkError): void {
    if (this.#ended) return;
    this.close();
    this.events.onLost(refusal);
  }

  close(farewell?: string): void {
    if (this.#ended) return;
    this.#ended = true;
    clearTimeout(this.#deadline);
    clearInterval(this.#heartbeat);
    this.#link.close(farewell);
  }

  #receive(frame: string): void {
    if (this.#ended) return;
    clearTimeout(this.#deadline);
    this.#deadline = undefined;
    this.#silentBeats = 0;
    this.#downloading ||= frame !== PONG;
    if (!this.#alive) {
      this.#alive = true;
      this.events.onAlive?.();
    }
    if (frame[0] === PART) return void (this.#parts += frame.slice(1));
    if (frame[0] === LAST_PART) [frame, this.#parts] = [this.#parts + frame.slice(1), ""];
    let messages: ServerMessage[];
    try {
      messages = parseFrame(frame);
      for (const message of messages) {
        if (message.type === "mark") this.send(JSON.stringify({ type: "ack", id: message.id }));
        if (message.type === "close") return this.lose(fromWire(message.error));
      }
    } catch {
      return this.lose();
    }
    this.events.onMessages?.(messages);
  }
}
