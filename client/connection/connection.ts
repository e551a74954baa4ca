import { backOff } from "../../protocol/back_off.ts";
import { UplinkError } from "../../protocol/errors.ts";
import type {
  ClientMessage,
  Handshake,
  HandshakeAck,
  NoticeLevel,
  ServerMessage,
} from "../../protocol/messages.ts";
import type { Emitter } from "../common/emitter.ts";
import { LONGEST_TIMER_MS } from "../common/limits.ts";
import { type Endpoint, networkError } from "./endpoint.ts";
import { isBusy, isPermanent } from "./http.ts";
import { MonitoredLink, SLOWEST_BYTES_PER_MS } from "./monitored_link.ts";
import type { TransportName } from "./settings.ts";
import { FIRST_UPGRADE_MS, HEALTHY_MS, LAST_UPGRADE_MS, NEW_TOKEN_MS, PROBE_MS } from "./timing.ts";
import { noTransport, type Transport } from "./transport.ts";

/** `waiting` is the time between two attempts to connect. */
export type ConnectionState = "connecting" | "open" | "waiting" | "closed";

/** What `on` can listen for, with each event's arguments. */
export type Lifecycle = {
  connecting: [transport: TransportName];
  open: [transport: TransportName, recovered: boolean];
  /** An open connection was lost, or the client has stopped for good. */
  close: [reason: UplinkError];
  waiting: [delay: number, attempt: number];
  error: [error: UplinkError];
  upgrade: [transport: TransportName];
  /** No action is pending. */
  drain: [];
  /** Events were missed that can no longer be replayed. Stores are fresh regardless. */
  gap: [];
  /** Another build of the server has answered. */
  restart: [pid: string];
} & Record<NoticeLevel, [message: unknown]>;

/** The session, as the connection sees it. */
export interface ConnectionOwner {
  /** The size of the actions that have been sent on this link and not answered. */
  readonly unansweredBytes: number;
  /** Starts afresh on a new link. Nothing from an older one arrives after this. */
  handshake(): Handshake;
  receive(messages: ServerMessage[]): void;
  /** A proxy would not take this copy of an action. The link stays open. */
  tooLarge(id: number, error: UplinkError): void;
  /** The link was lost, or none could be opened. There will be another attempt. */
  wentOffline(): void;
  /** The client has stopped for good. */
  end(reason: UplinkError): void;
}

const PAGE_EVENTS = ["online", "pageshow", "pagehide", "visibilitychange"];

/**
 * Keeps a link to the server: picks the transport, retries, and moves up to a better one.
 * Each state is entered in one place: `connecting` in `#try`, `open` in `opened`, `waiting` in `#wait`,
 * and `closed` in `stop`.
 */
export class Connection {
  state: ConnectionState = "connecting";
  /** The transport in use, or the last that worked. */
  transport: TransportName | undefined;
  /** Whether `start` has an effect. An owner that may yet throw the client away clears it meanwhile. */
  startable = true;
  readonly #endpoint: Endpoint;
  readonly #open: Transport;
  readonly #events: Emitter<Lifecycle>;
  readonly #owner: ConnectionOwner;
  readonly #names: TransportName[];
  #link: MonitoredLink | undefined;
  /** The handshake that was sent on `#link`. Until there is one, nothing is sent or received on that link. */
  #handshake: Handshake | undefined;
  /** A link that tries a better transport. */
  #candidate: MonitoredLink | undefined;
  /** The link that `#link` is about to replace. Nothing that happens on it counts. */
  #replaced: MonitoredLink | undefined;
  /** The body for `/_leave`, once there is a session on a server that offers it. */
  #leaveBody: string | undefined;
  #openedAt = 0;
  #attempts = 0;
  #delay = 0;
  /** Grows with each link that is lost before a reply, so that even the slowest download gets through. */
  #probeMs = PROBE_MS;
  /** Whether the last handshake had credentials from a function, which may give others next time. */
  #renewable = false;
  /** Until when `unauthorized` is retried. If undefined, the next refusal sets it. */
  #renewBy: number | undefined = 0;
  /** The next retry, or the next try of a better transport. */
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(endpoint: Endpoint, open: Transport, events: Emitter<Lifecycle>, owner: ConnectionOwner) {
    this.#endpoint = endpoint;
    this.#open = open;
    this.#events = events;
    this.#owner = owner;
    this.#names = endpoint.options.transports ?? ["ws", "sse", "poll"];
  }

  start(): void {
    if (!this.startable || this.state === "closed") return;
    this.startable = false;
    for (const type of PAGE_EVENTS) globalThis.addEventListener?.(type, this.#onPageEvent);
    // After the caller's turn, so that its listeners and subscriptions are all in place.
    queueMicrotask(() => this.state === "connecting" && this.#connect());
  }

  /** Shakes hands anew, on a new link: a WebSocket keeps the cookies that it was opened with. */
  redial(): void {
    this.#renewBy = 0;
    if (this.state === "open") {
      clearTimeout(this.#timer);
      this.#closeSpares();
      this.#moveTo(this.#dial(this.transport!));
    } else if (this.state === "waiting" || this.#link) this.#connect();
    else this.start();
  }

  /** Dropped if there is no link: the next handshake says it all again. */
  send(message: ClientMessage | string): void {
    if (this.#handshake) this.#link!.send(typeof message === "string" ? message : JSON.stringify(message));
  }

  /** The server has accepted the handshake. */
  opened({ recovered, heartbeatMs }: HandshakeAck): void {
    const link = this.#link!;
    const continues = this.state === "open" && recovered;
    const upgraded = link.name !== this.transport;
    this.#closeSpares();
    if (heartbeatMs) link.setHeartbeat(heartbeatMs);
    this.state = "open";
    // A page may wake with its connection alive, and be asked to renew before it has a new token.
    this.#renewBy = undefined;
    this.transport = link.name;
    this.#openedAt = performance.now();
    this.#planUpgrade(FIRST_UPGRADE_MS);
    if (!continues) this.#events.emit("open", link.name, recovered);
    else if (upgraded) this.#events.emit("upgrade", link.name);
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
    // If the last working transport fails, the server is probably down. So the others are tried only every other time.
    else if (this.#attempts % 2) this.#try([worked]);
    else this.#try([...new Set([worked, ...this.#names])]);
  }

  /** Tries each transport in turn. `failure` is why the earlier ones failed. */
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
      // Until the server has accepted or refused, a network error is blamed on the transport.
      const onFailed = (reason: UplinkError): void =>
        reason.code === "network" ? this.#try(rest, reason) : this.#retry(reason);
      this.#shakeHands(this.#dial(name, onFailed));
      this.#events.emit("connecting", name);
    } catch (error) {
      const lacking = error instanceof UplinkError && error.code === "no_transport";
      this.#try(rest, lacking ? failure ?? error : networkError());
    }
  }

  /** Throws if this runtime lacks the transport. `onFailed` hears of a loss before the link is in use. */
  #dial(name: TransportName, onFailed?: (reason: UplinkError) => void): MonitoredLink {
    // A transport that has worked gets longer: a server is slow while all reconnect, and giving up adds load.
    const timeout = (this.#endpoint.options.connectTimeout ?? 5000) * (name === this.transport ? 2 : 1);
    return new MonitoredLink(this.#open, name, Math.min(timeout, LONGEST_TIMER_MS), {
      onMessages: (link, messages) => {
        // A first frame that is not a refusal shows that the better transport works.
        if (link === this.#candidate) this.#moveTo(link);
        else if (link === this.#link && this.#handshake) this.#receive(messages);
      },
      onTooLarge: (link, frame, error) => {
        if (link !== this.#link || !this.#handshake) return;
        const message: ClientMessage = JSON.parse(frame);
        if (message.type === "dispatch") this.#owner.tooLarge(message.id, error);
        else if (message.type === "handshake") link.lose(error);
        else this.#events.emit("error", error);
      },
      probeTimeout: (link) => {
        const bytes = link === this.#link && this.#handshake ? this.#owner.unansweredBytes : 0;
        return bytes && bytes / SLOWEST_BYTES_PER_MS + this.#probeMs;
      },
      onLost: (link, reason) => {
        if (link === this.#link && this.state === "open") {
          if (this.#owner.unansweredBytes) this.#probeMs += PROBE_MS;
          this.#retry(reason);
        } else if (link !== this.#replaced) onFailed?.(reason);
      },
    });
  }

  async #shakeHands(link: MonitoredLink): Promise<void> {
    this.#link = link;
    this.#handshake = undefined;
    try {
      const credentials = await this.#endpoint.credentials();
      await this.#endpoint.ready;
      if (this.#link !== link) return;
      this.#renewable = credentials !== this.#endpoint.options.credentials && !!credentials;
      this.#handshake = this.#owner.handshake();
      this.send({ ...this.#handshake, credentials });
    } catch (error) {
      if (this.#link !== link) return;
      // Not through the link, where `network` would blame the transport.
      this.#retry(
        error instanceof UplinkError ? error : new UplinkError("unauthorized", `${error}`, { retry: true }),
      );
    }
  }

  #receive(messages: ServerMessage[]): void {
    for (const message of messages) {
      if (message.type === "move") return this.redial();
      if (message.type === "reply") this.#probeMs = PROBE_MS;
      // @backcompat 0.1.0: its server has no `/_leave`, so `can` is checked.
      if (message.type === "handshake-ack" && message.can?.includes("leave")) {
        const leaveBody = JSON.stringify({ guid: this.#handshake!.guid, session: message.session });
        // The session before this one, such as another user's, will not be resumed.
        if (leaveBody !== this.#leaveBody) this.#leave();
        this.#leaveBody = leaveBody;
      }
    }
    this.#owner.receive(messages);
  }

  #retry(reason: UplinkError): void {
    const wasOpen = this.state === "open";
    const { reconnect = () => defaultDelay(this.#attempts, !wasOpen && isBusy(reason)) } =
      this.#endpoint.options;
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

  /** After `delay`, tries the transports that are listed before the one in use, from `index` on. */
  #planUpgrade(delay: number, index = 0): void {
    const link = this.#link!;
    if (this.#names[0] === link.name) return;
    const name = this.#names[index];
    if (name === link.name) return this.#planUpgrade(Math.min(2 * delay, LAST_UPGRADE_MS));
    const next = (): void => this.#planUpgrade(delay, index + 1);
    this.#timer = setTimeout(() => {
      try {
        this.#candidate = this.#dial(name, next);
      } catch {
        next();
      }
    }, index ? 0 : delay);
  }

  /** The old link stays open until the new one evicts it, so that the session never goes offline. */
  #moveTo(next: MonitoredLink): void {
    this.#replaced = this.#link;
    this.#candidate = undefined;
    this.#shakeHands(next);
  }

  #closeSpares(): void {
    this.#candidate?.close();
    this.#replaced?.close();
  }

  #closeLinks(lastFrame?: string): void {
    clearTimeout(this.#timer);
    this.#link?.close(lastFrame);
    this.#closeSpares();
    this.#link = this.#handshake = undefined;
  }

  #endSession(): void {
    // A page may be gone before a frame is out, and browsers may cut its link before they say that it is going.
    if ("document" in globalThis || this.state !== "open") this.#leave();
    this.#closeLinks(this.#handshake && '{"type":"unhandshake"}');
  }

  #leave(): void {
    if (this.#leaveBody) this.#endpoint.post("/_leave", this.#leaveBody).catch(() => {});
  }

  readonly #onPageEvent = ({ type, target, persisted }: Event & { persisted?: boolean }): void => {
    if (type === "pagehide") {
      // An open connection would keep the page out of the back/forward cache.
      // A page that is not entering that cache will never resume, so its session can end now.
      if (persisted === false) this.#endSession();
      else this.#closeLinks();
      this.#wait(networkError());
    } else if (type !== "visibilitychange" || !(target as { hidden?: boolean }).hidden) {
      if (this.state === "waiting") this.#connect();
      else this.#link?.probe();
    }
  };
}

/**
 * A restart drops all of a hub's clients at once, so even their first attempts are spread over 2 seconds.
 * After a `busy` server's refusal the wait grows further, as each attempt adds to the load.
 */
function defaultDelay(attempts: number, busy: boolean): number {
  return busy ? backOff(attempts, 4000, 30_000) : backOff(attempts, 2000, 6000, 0.1);
}
