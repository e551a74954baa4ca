import { fromWire, UplinkError } from "../../protocol/errors.ts";
import { randomId } from "../../protocol/ids.ts";
import type { TransportName } from "../connection/settings.ts";
import type { Link, LinkEvents, Transport } from "../connection/transport.ts";
import { Leader } from "./leader.ts";
import type { TabMessage } from "./messages.ts";
import { LINGER_MS } from "./shared_link.ts";

interface Channel {
  id: string;
  events: LinkEvents;
  transport: TransportName;
  /** Frames that wait for a leader. Undefined once there is one. */
  early?: string[];
  /** What it has sent on a WebSocket that may have old cookies, until the server answers the handshake. */
  unconfirmed?: string[];
  /** The link that takes its place when it turns out that tabs cannot share. */
  own?: Link;
}

/** A leader that leaves a tab unanswered for this long is taken to be frozen, and loses its lock. */
const LEADER_TIMEOUT_MS = 2000;
/** The start of the frame that refuses a handshake, or that accepts it and names the user. */
const HANDSHAKE_RESULT = /^.?\[?\{"type":"(?:close"|handshake-ack".*?"user":(null|"(?:[^"\\]|\\.)*"))/;

/**
 * One client among its browser's tabs. It takes part while it has a channel. When the leader changes its
 * channels close, and the client resumes its session as after any other drop.
 */
export class Tab {
  readonly #channels = new Map<string, Channel>();
  /** The transports that a leader could not even try, each with its error. */
  readonly #unusable = new Map<TransportName, string>();
  /** Set if the browser denies this page locks or a BroadcastChannel, as in a sandboxed frame. */
  #unshared = false;
  /** A WebSocket keeps the cookies that it was opened with. Set while this tab needs one that is new. */
  #needsFresh = false;
  #bus: BroadcastChannel | undefined;
  /** Gives up the lock, or the place in the queue for it. */
  #releaseLock: (() => void) | undefined;
  #leading: Leader | undefined;
  #leaderId: string | undefined;
  #leaderTimer: ReturnType<typeof setTimeout> | undefined;
  #leaveTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly name: string,
    private readonly user: string | null,
    private readonly transport: Transport,
  ) {}

  renewCookies(): void {
    this.#needsFresh = true;
  }

  open(transport: TransportName, events: LinkEvents): Link {
    if (this.#unusable.has(transport)) throw new UplinkError("no_transport", this.#unusable.get(transport)!);
    try {
      if (!this.#unshared) this.#join();
    } catch {
      this.#stopSharing();
    }
    if (this.#unshared) return this.transport(transport, events);

    const channel: Channel = { id: "", events, transport };
    this.#register(channel, []);
    return {
      send: (frame) => {
        if (channel.own) return channel.own.send(frame);
        if (channel.early) return void channel.early.push(frame);
        channel.unconfirmed?.push(frame);
        this.#post({ type: "up", channel: channel.id, frame });
        this.#findLeader();
      },
      close: (lastFrame) => {
        if (channel.own) return channel.own.close(lastFrame);
        this.#channels.delete(channel.id);
        this.#post({ type: "close", channel: channel.id, farewell: lastFrame });
        clearTimeout(this.#leaveTimer);
        this.#leaveTimer = setTimeout(() => this.#channels.size === 0 && this.#leave(), 2 * LINGER_MS);
      },
    };
  }

  #register(channel: Channel, early: string[]): void {
    channel.id = randomId(6);
    channel.early = early;
    this.#channels.set(channel.id, channel);
    this.#findLeader();
  }

  /** Passes a frame on, unless it refuses the handshake or names another user: new cookies may change that. */
  #onFrame(channel: Channel, frame: string): void {
    const { id, unconfirmed, events } = channel;
    const result = unconfirmed && HANDSHAKE_RESULT.exec(frame);
    if (result) channel.unconfirmed = undefined;
    if (!result || result[1] === JSON.stringify(this.user)) return events.onFrame(frame);
    this.#channels.delete(id);
    // The channel may have been given a session as someone else, such as a guest.
    this.#post({ type: "close", channel: id, farewell: result[1] && '{"type":"unhandshake"}' });
    this.renewCookies();
    this.#register(channel, unconfirmed);
  }

  #join(): void {
    if (this.#bus) return;
    this.#bus = new BroadcastChannel(this.name);
    this.#bus.onmessage = (event) => this.#receive(event.data);
    addEventListener("pagehide", this.#leave);
    this.#requestLock(false);
  }

  readonly #leave = (): void => {
    this.#releaseLock?.();
    this.#bus?.close();
    removeEventListener("pagehide", this.#leave);
    clearTimeout(this.#leaderTimer);
    this.#bus = this.#leaderId = this.#leaderTimer = undefined;
  };

  #stopSharing(): void {
    this.#unshared = true;
    this.#leave();
    const channels = [...this.#channels.values()];
    this.#channels.clear();
    for (const channel of channels) {
      const { early, transport, events } = channel;
      try {
        if (early) channel.own = this.transport(transport, events);
      } catch {
        // The connection's next attempt gets this error again.
      }
      if (channel.own) early!.forEach((frame) => channel.own!.send(frame));
      else events.onClose();
    }
  }

  #requestLock(steal: boolean): void {
    this.#releaseLock?.();
    const queued = new AbortController();
    let release = (): void => {};
    const releaseLock = this.#releaseLock = (): void => {
      this.#leading?.resign();
      this.#releaseLock = this.#leading = undefined;
      queued.abort();
      release();
    };
    navigator.locks.request(this.name, steal ? { steal } : { signal: queued.signal }, () => {
      if (this.#releaseLock !== releaseLock) return;
      this.#leading = new Leader(randomId(6), this.transport, (message) => this.#post(message));
      this.#post({ type: "leader", leader: this.#leading.id });
      return new Promise<void>((resolve) => release = resolve);
    }).catch((error) => {
      if (this.#releaseLock !== releaseLock) return;
      // An abort means that the lock was stolen while this tab was frozen.
      if (error.name === "AbortError") this.#requestLock(false);
      else this.#stopSharing();
    });
  }

  #findLeader(): void {
    if (this.#leaderTimer !== undefined || !this.#bus) return;
    this.#leaderTimer = setTimeout(() => {
      this.#leaderTimer = undefined;
      if (!this.#leading) this.#requestLock(true);
    }, LEADER_TIMEOUT_MS);
    this.#post({ type: "who" });
  }

  /** A BroadcastChannel does not deliver to its own sender. */
  #post(message: TabMessage): void {
    const own = (message.type === "down" && this.#channels.has(message.channel)) ||
      (message.type === "up" && this.#leading);
    if (!own) this.#bus?.postMessage(message);
    queueMicrotask(() => this.#receive(message));
  }

  #receive(message: TabMessage): void {
    this.#leading?.receive(message);
    const channel = "channel" in message ? this.#channels.get(message.channel) : undefined;
    const events = channel?.events;
    switch (message.type) {
      case "leader":
        return this.#onLeader(message.leader);
      case "down":
        return channel && this.#onFrame(channel, message.frame);
      case "too_large":
        return events?.onTooLarge?.(message.frame, fromWire(message.error));
      case "unusable":
        return void this.#unusable.set(message.transport, message.cause);
      case "closed":
        return events?.onClose(message.error && fromWire(message.error));
    }
  }

  #onLeader(leader: string): void {
    clearTimeout(this.#leaderTimer);
    this.#leaderTimer = undefined;
    const changed = leader !== this.#leaderId;
    this.#leaderId = leader;
    for (const [id, channel] of [...this.#channels]) {
      const { early, transport, events } = channel;
      if (early) {
        channel.early = undefined;
        const fresh = transport === "ws" && this.#needsFresh;
        if (fresh) this.#needsFresh = false;
        else if (transport === "ws") channel.unconfirmed = early;
        this.#post({ type: "open", channel: id, transport, leader, fresh });
        for (const frame of early) this.#post({ type: "up", channel: id, frame });
      } else if (changed) events.onClose();
    }
  }
}
