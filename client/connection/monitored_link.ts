import { fromWire, type UplinkError } from "../../protocol/errors.ts";
import { LAST_PART, parseFrame, PART, PING, PONG, type ServerMessage } from "../../protocol/messages.ts";
import { networkError } from "./endpoint.ts";
import type { TransportName } from "./settings.ts";
import type { Link, Transport } from "./transport.ts";

export interface LinkObserver {
  onMessages(link: MonitoredLink, messages: ServerMessage[]): void;
  onTooLarge(link: MonitoredLink, frame: string, error: UplinkError): void;
  /** How long a probe may take, given the actions that are unanswered. 0 if there are none. */
  probeTimeout(link: MonitoredLink): number;
  onLost(link: MonitoredLink, reason: UplinkError): void;
}

/** The slowest upload that a probe allows for. */
export const SLOWEST_BYTES_PER_MS = 8;
/** While an action is unanswered or the link is suspect, this long without a frame leads to a probe. */
const QUIET_MS = 2000;
/** A page that was frozen or busy may run an overdue timer before it reads the frames that came in time. */
const GRACE_MS = 250;

/** A link with a liveness check, which reports its loss once. It also joins parts and returns marks. */
export class MonitoredLink {
  readonly name: TransportName;
  readonly #observer: LinkObserver;
  #alive = false;
  readonly #link: Link;
  readonly #timeout: number;
  #ended = false;
  #parts = "";
  #silentBeats = 0;
  #downloading = false;
  /** Set from a `probe()` until the link next falls quiet, as frames before then may be older than the probe. */
  #suspect = false;
  /** What silence leads to next: a probe, or the end. Any frame clears it. */
  #deadline: ReturnType<typeof setTimeout> | undefined;
  #heartbeat: ReturnType<typeof setInterval> | undefined;

  constructor(transport: Transport, name: TransportName, timeout: number, observer: LinkObserver) {
    this.name = name;
    this.#observer = observer;
    this.#timeout = timeout;
    this.#link = transport(name, {
      onFrame: (frame) => {
        this.#receive(frame);
        this.#probeIfQuiet();
      },
      onClose: (reason) => this.lose(reason),
      onTooLarge: (frame, error) => this.#observer.onTooLarge(this, frame, error),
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
    this.#observer.onLost(this, reason);
  }

  close(lastFrame?: string): void {
    if (this.#ended) return;
    this.#ended = true;
    clearTimeout(this.#deadline);
    clearInterval(this.#heartbeat);
    this.#link.close(lastFrame);
  }

  /** Gives the link up unless a frame arrives in time. */
  #ping(): void {
    this.#link.send(PING);
    this.#deadline ??= setTimeout(() => {
      this.#deadline = setTimeout(() => this.lose(), GRACE_MS);
    }, this.#observer.probeTimeout(this) || this.#timeout);
  }

  /** The server answers a ping at once, however slow the action is. So only a dead link fails the probe. */
  #probeIfQuiet(): void {
    if (this.#ended || !(this.#suspect || this.#observer.probeTimeout(this))) return;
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
    this.#alive = true;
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
    this.#observer.onMessages(this, messages);
  }
}
