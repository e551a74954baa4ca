import { fromWire, type UplinkError } from "../../protocol/errors.ts";
import { LAST_PART, parseFrame, PART, PING, PONG, type ServerMessage } from "../../protocol/messages.ts";
import { networkError } from "./endpoint.ts";
import type { Link, Transport, TransportName } from "./transport.ts";

export interface LinkObserver {
  /** The first frame has arrived, so the transport works. */
  onAlive?(): void;
  onMessages?(messages: ServerMessage[]): void;
  onTooLarge?(frame: string, error: UplinkError): void;
  /** How long a probe may take, given the actions that are unanswered. 0 if there are none. */
  probeTimeout?(): number;
  onLost(reason: UplinkError): void;
}

/** The upload that a probe allows for. */
export const SLOWEST_BYTES_PER_MS = 8;
/** While an action is unanswered or the link is in doubt, this long without a frame leads to a probe. */
const QUIET_MS = 2000;
/** A page that was frozen or busy may run an overdue timer before it reads the frames that came in time. */
const GRACE_MS = 250;

/** One link, watched: it joins parts, returns marks and notices silence. It reports its end once. */
export class MonitoredLink {
  readonly name: TransportName;
  events: LinkObserver;
  #alive = false;
  readonly #link: Link;
  readonly #timeout: number;
  #ended = false;
  #parts = "";
  #silentBeats = 0;
  #downloading = false;
  /** From a `probe()` until the next quiet, since frames before that may be older than the probe. */
  #suspect = false;
  /** What silence leads to next: a probe, or the end. Any frame clears it. */
  #deadline: ReturnType<typeof setTimeout> | undefined;
  #heartbeat: ReturnType<typeof setInterval> | undefined;

  constructor(transport: Transport, name: TransportName, timeout: number, events: LinkObserver) {
    this.name = name;
    this.events = events;
    this.#timeout = timeout;
    this.#link = transport(name, {
      onFrame: (frame) => {
        this.#receive(frame);
        this.#probeIfQuiet();
      },
      onClose: (reason) => this.lose(reason),
      onTooLarge: (frame, error) => this.events.onTooLarge?.(frame, error),
    });
    this.setHeartbeat(25_000);
    this.#ping();
  }

  send(frame: string): void {
    if (!this.#ended) this.#link.send(frame);
    this.#probeIfQuiet();
  }

  /** Finds out whether the link still works. It asks now, and again once the frames on their way have come. */
  probe(): void {
    this.#suspect = true;
    this.#ping();
  }

  /** Counts beats rather than time: in a hidden tab they may come a minute apart. */
  setHeartbeat(ms: number): void {
    clearInterval(this.#heartbeat);
    this.#heartbeat = setInterval(() => {
      if (this.#alive && this.#silentBeats++ > 1) return this.lose();
      // Streams and polls are sent pongs unasked, and a POST would wake a sleeping hub.
      if (this.name === "ws" || this.#downloading) this.send(PING);
      this.#downloading = false;
    }, ms);
  }

  lose(reason = networkError()): void {
    if (this.#ended) return;
    this.close();
    this.events.onLost(reason);
  }

  close(farewell?: string): void {
    if (this.#ended) return;
    this.#ended = true;
    clearTimeout(this.#deadline);
    clearInterval(this.#heartbeat);
    this.#link.close(farewell);
  }

  /** Asks for a sign of life, and gives the link up without one. */
  #ping(): void {
    this.#link.send(PING);
    this.#deadline ??= setTimeout(() => {
      this.#deadline = setTimeout(() => this.lose(), GRACE_MS);
    }, this.events.probeTimeout?.() || this.#timeout);
  }

  /** The server answers a ping at once, however slow the action is. So only a dead link fails the probe. */
  #probeIfQuiet(): void {
    if (this.#ended || !(this.#suspect || this.events.probeTimeout?.())) return;
    this.#deadline ??= setTimeout(() => {
      this.#deadline = undefined;
      this.#suspect = false;
      this.#ping();
    }, QUIET_MS);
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
    if (frame[0] === PART) {
      this.#parts += frame.slice(1);
      return;
    }
    if (frame[0] === LAST_PART) {
      frame = this.#parts + frame.slice(1);
      this.#parts = "";
    }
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
