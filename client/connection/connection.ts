import { UplinkError } from "../../protocol/errors.ts";
import type { ClientMessage, Handshake, HandshakeAck, ServerMessage } from "../../protocol/messages.ts";
import type { Emitter } from "../common/emitter.ts";
import { type Endpoint, networkError } from "./endpoint.ts";
import { type LinkObserver, MonitoredLink, SLOWEST_BYTES_PER_MS } from "./monitored_link.ts";
import type { ConnectionState, Lifecycle } from "../core/options.ts";
import { LONGEST_TIMER_MS } from "../core/outbox.ts";
import { isPermanent } from "./http.ts";
import { noTransport, type Transport, type TransportName } from "./transport.ts";

/** The session, as the connection sees it. */
export interface ConnectionOwner {
  /** The size of the actions that have been sent on this line and not answered. */
  readonly unansweredBytes: number;
  /** Starts afresh on a new line. Nothing from an older one arrives after this. */
  handshake(): Handshake;
  receive(messages: ServerMessage[]): void;
  /** A proxy would not take this copy of an action. The line lives on. */
  tooLarge(id: number, error: UplinkError): void;
  /** The line was lost, or none could be opened. There will be another attempt. */
  wentOffline(): void;
  /** The client has stopped for good. */
  end(reason: UplinkError): void;
}

const HEALTHY_MS = 5000;
const FIRST_UPGRADE_MS = 2000;
const LAST_UPGRADE_MS = 300_000;
/** What a probe gets while an action is unanswered, once the actions ahead of it have had time to go up. */
const PROBE_MS = 6000;
/** For how long a refused token is asked for again, as a page that has slept may be about to get a new one. */
const NEW_TOKEN_MS = 10_000;
const PAGE_EVENTS = ["online", "pageshow", "pagehide", "visibilitychange"];

/**
 * Keeps a line to the server: picks the transport, retries, and moves up to a better one.
 * Each state is entered in one place: `connecting` in `#try`, `open` in `opened`, `waiting` in `#wait`,
 * and `closed` in `stop`.
 */
export class Connection {
  state: ConnectionState = "connecting";
  /** The one in use, or the last that worked. */
  transport: TransportName | undefined;
  /** Whether `start` has an effect. An owner that may yet throw the client away clears it meanwhile. */
  startable = true;
  readonly #endpoint: Endpoint;
  readonly #open: Transport;
  readonly #events: Emitter<Lifecycle>;
  readonly #owner: ConnectionOwner;
  readonly #names: TransportName[];
  #link: MonitoredLink | undefined;
  /** A probe for a better transport, or the line that a newer one is about to replace. */
  #spare: MonitoredLink | undefined;
  #greeted = false;
  /** The body for `/_leave`, once there is a session on a server that offers it. */
  #leaveBody: string | undefined;
  #openedAt = 0;
  #attempts = 0;
  #delay = 0;
  /** Grows with each line that is lost before a reply, so that even the slowest download gets through. */
  #probeMs = PROBE_MS;
  /** Whether the last handshake had credentials from a function, which may give others next time. */
  #renewable = false;
  /** Until when `unauthorized` is retried. Unset while that time is yet to begin, with the first refusal. */
  #renewBy: number | undefined = 0;
  /** The next retry, or the next probe. */
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    endpoint: Endpoint,
    open: Transport,
    events: Emitter<Lifecycle>,
    conversation: ConnectionOwner,
  ) {
    this.#endpoint = endpoint;
    this.#open = open;
    this.#events = events;
    this.#owner = conversation;
    this.#names = endpoint.options.transports ?? ["ws", "sse", "poll"];
  }

  start(): void {
    if (!this.startable || this.state === "closed") return;
    this.startable = false;
    for (const type of PAGE_EVENTS) globalThis.addEventListener?.(type, this.#onPageEvent);
    // After the caller's turn, so that its listeners and subscriptions are all in place.
    queueMicrotask(() => this.state === "connecting" && this.#connect());
  }

  /** Shakes hands anew, on a new line: a WebSocket keeps the cookies that it was opened with. */
  redial(): void {
    this.#renewBy = 0;
    if (this.state === "open") {
      clearTimeout(this.#timer);
      this.#spare?.close();
      this.#moveTo(this.#dial(this.transport!, { onLost() {} }));
    } else if (this.state === "waiting" || this.#link) this.#connect();
    else this.start();
  }

  /** Dropped if there is no line: the next handshake says it all again. */
  send(message: ClientMessage | string): void {
    if (this.#greeted) this.#link!.send(typeof message === "string" ? message : JSON.stringify(message));
  }

  /** The server has accepted the handshake. */
  opened({ recovered, heartbeatMs }: HandshakeAck): void {
    const line = this.#link!;
    const continues = this.state === "open" && recovered;
    const upgraded = line.name !== this.transport;
    this.#spare?.close();
    line.events.probeTimeout = () =>
      this.#owner.unansweredBytes &&
      this.#owner.unansweredBytes / SLOWEST_BYTES_PER_MS + this.#probeMs;
    line.events.onLost = (reason) => {
      if (this.#owner.unansweredBytes) this.#probeMs += PROBE_MS;
      this.#retry(reason);
    };
    if (heartbeatMs) line.setHeartbeat(heartbeatMs);
    this.state = "open";
    // A page may wake with its connection alive, and be asked to renew before it has a new token.
    this.#renewBy = undefined;
    this.transport = line.name;
    this.#openedAt = performance.now();
    this.#planUpgrade(FIRST_UPGRADE_MS);
    if (!continues) this.#events.emit("open", line.name, recovered);
    else if (upgraded) this.#events.emit("upgrade", line.name);
  }

  stop(reason: UplinkError): void {
    if (this.state === "closed") return;
    this.#endSession();
    this.state = "closed";
    for (const type of PAGE_EVENTS) globalThis.removeEventListener?.(type, this.#onPageEvent);
    this.#owner.end(reason);
    if (reason.code !== "closed") this.#events.emit("error", reason);
    this.#events.emit("close", reason);
  }

  #connect(): void {
    const worked = this.transport;
    if (!worked) this.#try(this.#names);
    // If what worked fails, it is most likely the server, so the others are tried only every other time.
    else if (this.#attempts % 2) this.#try([worked]);
    else this.#try([...new Set([worked, ...this.#names])]);
  }

  /** Tries each transport in turn. `failure` is that of the ones before. */
  #try([name, ...rest]: TransportName[], failure?: UplinkError): void {
    this.#closeLinks();
    if (!name) {
      if (!this.transport || this.#attempts % 8 === 7) {
        // A refused upgrade or stream does not say why. A POST does, and unlike a GET it names its origin.
        this.#endpoint.post("/_send", "").catch((error) => isPermanent(error) && this.stop(error));
      }
      return this.#retry(failure ?? noTransport("none"));
    }
    try {
      this.state = "connecting";
      this.#shakeHands(this.#dial(name, {
        // Until the server has accepted or refused, it is the transport that is in doubt.
        onLost: (reason) => reason.code === "network" ? this.#try(rest, reason) : this.#retry(reason),
      }));
      this.#events.emit("connecting", name);
    } catch (error) {
      const lacking = error instanceof UplinkError && error.code === "no_transport";
      this.#try(rest, lacking ? failure ?? error : networkError());
    }
  }

  /** Throws if this runtime lacks the transport. */
  #dial(name: TransportName, events: LinkObserver): MonitoredLink {
    // One that has worked gets longer: a server that is taking everyone back is slow, and giving up adds load.
    const timeout = (this.#endpoint.options.connectTimeout ?? 5000) * (name === this.transport ? 2 : 1);
    return new MonitoredLink(this.#open, name, Math.min(timeout, LONGEST_TIMER_MS), events);
  }

  async #shakeHands(line: MonitoredLink): Promise<void> {
    this.#link = line;
    this.#greeted = false;
    try {
      const credentials = await this.#endpoint.credentials();
      await this.#endpoint.ready;
      if (this.#link !== line) return;
      this.#renewable = credentials !== this.#endpoint.options.credentials && !!credentials;
      const handshake = this.#owner.handshake();
      line.events.onMessages = (messages) => this.#receive(messages, handshake.guid);
      line.events.onTooLarge = (frame, error) => {
        const message: ClientMessage = JSON.parse(frame);
        if (message.type === "dispatch") this.#owner.tooLarge(message.id, error);
        else if (message.type === "handshake") line.lose(error);
        else this.#events.emit("error", error);
      };
      this.#greeted = true;
      this.send({ ...handshake, credentials });
    } catch (error) {
      if (this.#link !== line) return;
      // Not through the line, where `network` would blame the transport.
      this.#retry(
        error instanceof UplinkError ? error : new UplinkError("unauthorized", `${error}`, { retry: true }),
      );
    }
  }

  #receive(messages: ServerMessage[], guid: string): void {
    for (const message of messages) {
      if (message.type === "move") return this.redial();
      if (message.type === "reply") this.#probeMs = PROBE_MS;
      if (message.type === "handshake-ack" && message.can?.includes("leave")) {
        const leaveBody = JSON.stringify({ guid, session: message.session });
        // The session before this one, such as another user's, will not be resumed.
        if (leaveBody !== this.#leaveBody) this.#leave();
        this.#leaveBody = leaveBody;
      }
    }
    this.#owner.receive(messages);
  }

  #retry(reason: UplinkError): void {
    const { reconnect = backOff } = this.#endpoint.options;
    const wasOpen = this.state === "open";
    if (wasOpen && performance.now() - this.#openedAt >= HEALTHY_MS) this.#attempts = this.#delay = 0;
    this.#closeLinks();
    const retries = reason.retry ||
      reason.code === "unauthorized" && this.#renewable &&
        performance.now() < (this.#renewBy ??= performance.now() + NEW_TOKEN_MS);
    const delay = retries && reconnect && reconnect(this.#delay, ++this.#attempts);
    if (delay === false) return this.stop(reason);
    this.#timer = setTimeout(() => this.#connect(), delay);
    this.#delay = delay;
    this.#wait(reason);
    if (!wasOpen) this.#events.emit("error", reason);
    if (this.state === "waiting") this.#events.emit("waiting", delay, this.#attempts);
  }

  #wait(reason: UplinkError): void {
    const wasOpen = this.state === "open";
    this.state = "waiting";
    if (reason.retry) this.#renewBy = undefined;
    this.#owner.wentOffline();
    if (wasOpen) this.#events.emit("close", reason);
  }

  /** After `delay`, probes the transports that are listed before the one in use, from `index` on. */
  #planUpgrade(delay: number, index = 0): void {
    const line = this.#link!;
    if (this.#names[0] === line.name) return;
    const name = this.#names[index];
    if (name === line.name) return this.#planUpgrade(Math.min(2 * delay, LAST_UPGRADE_MS));
    const next = (): void => this.#planUpgrade(delay, index + 1);
    this.#timer = setTimeout(() => {
      try {
        this.#spare = this.#dial(name, { onLost: next, onAlive: () => this.#moveTo(this.#spare!) });
      } catch {
        next();
      }
    }, index ? 0 : delay);
  }

  /** The old line stays up, unheard, until the new one evicts it: the session never goes offline. */
  #moveTo(next: MonitoredLink): void {
    const line = this.#link!;
    next.events = { onLost: line.events.onLost };
    line.events = { onLost() {} };
    this.#spare = line;
    this.#shakeHands(next);
  }

  #closeLinks(farewell?: string): void {
    clearTimeout(this.#timer);
    this.#link?.close(farewell);
    this.#spare?.close();
    this.#link = undefined;
    this.#greeted = false;
  }

  #endSession(): void {
    // A page may be gone before a frame is out, and browsers may cut its line before they say that it is going.
    if ("document" in globalThis || this.state !== "open") this.#leave();
    this.#closeLinks(this.#greeted ? '{"type":"unhandshake"}' : undefined);
  }

  #leave(): void {
    if (this.#leaveBody) this.#endpoint.post("/_leave", this.#leaveBody).catch(() => {});
  }

  readonly #onPageEvent = ({ type, target, persisted }: Event & { persisted?: boolean }): void => {
    if (type === "pagehide") {
      // An open connection would keep the page out of the back/forward cache.
      // A page that is not going there will never resume, so its session can end now.
      if (persisted === false) this.#endSession();
      else this.#closeLinks();
      this.#wait(networkError());
    } else if (type !== "visibilitychange" || !(target as { hidden?: boolean }).hidden) {
      if (this.state === "waiting") this.#connect();
      else this.#link?.probe();
    }
  };
}

/** Doubles from 500 ms to 4 s. The jitter spreads out the clients of a server that has just restarted. */
function backOff(_: number, attempts: number): number {
  return Math.round(Math.min(250 * 2 ** attempts, 4000) * (0.75 + Math.random() / 2));
}
