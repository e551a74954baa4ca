import { fromWire, UplinkError } from "../../protocol/errors.ts";
import { type Handshake, type HandshakeAck, PROTOCOL, type ServerMessage } from "../../protocol/messages.ts";
import { Emitter } from "../common/emitter.ts";
import { Hooks } from "../common/hooks.ts";
import { Connection, type ConnectionOwner, type Lifecycle } from "../connection/connection.ts";
import { Endpoint } from "../connection/endpoint.ts";
import type { Settings } from "../connection/settings.ts";
import { builtInTransport } from "../connection/transport.ts";
import { requestOf, sendFence } from "./backcompat.ts";
import { deliver } from "./delivery.ts";
import type { Dispatcher, DispatchOptions } from "./dispatch_options.ts";
import { changesOf } from "./optimistic.ts";
import { Outbox } from "./outbox.ts";
import type { Plugin } from "./plugin.ts";
import { Stores } from "./stores.ts";
import { Subscriptions } from "./subscriptions.ts";

/** The client's side of the protocol: what it tells the server, and what it makes of each message. */
export class Session implements ConnectionOwner {
  readonly lifecycle: Emitter<Lifecycle> = new Emitter();
  readonly hooks: Hooks = new Hooks();
  readonly stores: Stores = new Stores(this.hooks.reducers);
  readonly endpoint: Endpoint;
  readonly connection: Connection;
  readonly dispatch: Dispatcher;
  ack: HandshakeAck | undefined;
  /** The database that the stores' versions belong to. */
  epoch: string | undefined;
  /** Why the client stopped. */
  ended: UplinkError | undefined;
  readonly #outbox: Outbox;
  /** Never stored, so that a duplicated tab has a session of its own. */
  #guid: string | undefined;
  #attempt = 0;
  #lastSub = 0;
  #cursor: number | undefined;
  /** `handshake` until the ack, and then `partial` whenever a commit has only partly arrived. */
  #phase: "handshake" | "partial" | "whole" = "handshake";
  /** Messages that wait until the stores show the commits they belong to. */
  #held: ServerMessage[] = [];
  /** Reported once the fresh snapshots show, even if that is on a later connection. */
  #gap = false;
  /** Set while new subscriptions wait for the end of the turn. Actions wait behind them. */
  #requestDue = false;
  #busy = false;

  readonly subscribers: Subscriptions = new Subscriptions(
    (key) => {
      if (!this.stores.copies.has(key)) this.stores.open(key);
      this.#requestSoon();
    },
    (key) => {
      this.stores.copies.delete(key);
      this.connection.send({ type: "unsubscribeFrom", key });
      // It may have been the stale copy that a commit was waiting for.
      if (this.#held.length) this.receive([]);
    },
    this.hooks.storeRetention,
  );

  readonly listeners: Subscriptions = new Subscriptions(
    () => this.#requestSoon(),
    (eventName) => this.connection.send({ type: "unlistenFrom", eventName }),
    this.hooks.eventRetention,
  );

  constructor(options: Settings, plugins: Plugin[] = []) {
    const endpoint = this.endpoint = new Endpoint(options, this.hooks);
    const transport = plugins.reduce(
      (next, plugin) => plugin.transport?.(next, this) ?? next,
      builtInTransport(endpoint),
    );
    this.connection = new Connection(endpoint, transport, this.lifecycle, this);
    this.#outbox = new Outbox(endpoint, this.connection, (optimistic) => this.#applyOptimistic(optimistic));
    for (const plugin of plugins) plugin["~install"]?.(this);
    this.dispatch = plugins.reduce<Dispatcher>(
      (next, plugin) => plugin.dispatch?.(next, this) ?? next,
      (...call) => {
        if (this.ended) return Promise.reject(this.ended);
        this.connection.start();
        const outcome = this.#outbox.add(...call);
        this.show();
        this.#flush();
        return outcome;
      },
    );
  }

  get unansweredBytes(): number {
    return this.#outbox.unansweredBytes;
  }

  /** A number for a request that the server is to answer. */
  nextSub(): number {
    return ++this.#lastSub;
  }

  handshake(): Handshake {
    this.#phase = "handshake";
    this.#held = [];
    this.#outbox.rewind();
    return {
      type: "handshake",
      protocol: PROTOCOL,
      can: ["splice"],
      guid: this.#guid ??= newGuid(),
      attempt: ++this.#attempt,
      session: this.ack?.session,
      epoch: this.epoch,
      cursor: this.#cursor,
      acked: this.#outbox.acked,
      stores: Object.fromEntries(
        this.subscribers.resume().map((key) => [key, this.stores.copies.get(key)!.version ?? null]),
      ),
      events: this.listeners.resume(),
    };
  }

  receive(messages: ServerMessage[]): void {
    for (const message of messages) if (!this.ended) this.#receive(message);
    if (this.ended || this.#phase !== "whole") return;
    for (const holdsBack of this.hooks.holdsBack) if (holdsBack(this.#held)) return;
    if (!this.stores.commit()) return;

    // Replies first, so that an optimistic change gives way to its real effect in one step.
    const held = this.#held.splice(0);
    for (const message of held) if (message.type === "reply") this.#outbox.reply(message.id, message);
    this.show();
    if (this.#gap) {
      this.#gap = false;
      this.lifecycle.emit("gap");
    }
    for (const message of held) {
      if (this.ended) break;
      deliver(message, this.listeners, this.lifecycle);
      this.hooks.emit("message", message);
      if (message.type !== "at") continue;
      this.#cursor = message.cursor;
      this.hooks.emit("commit");
    }
    this.#flush();
  }

  tooLarge(id: number, error: UplinkError): void {
    this.#outbox.tooLarge(id, error);
    this.#flush();
  }

  wentOffline(): void {
    this.#outbox.wentOffline();
  }

  redial(): void {
    this.hooks.emit("redial");
    // With no earlier user to compare the next one with, the pending actions could run as someone else.
    if (!this.ack && this.endpoint.options.user === undefined) this.#outbox.rejectAll(anotherUser());
    this.#outbox.rewind();
    this.connection.redial();
  }

  /** Actions that were waiting for the end of the turn are still sent. */
  close(): void {
    this.#outbox.flush();
    this.connection.stop(new UplinkError("closed", "The client was closed"));
  }

  end(reason: UplinkError): void {
    this.ended = reason;
    this.#outbox.rejectAll(reason);
    this.#outbox.rewind();
    if (isRefusal(reason)) this.stores.copies.clear();
    this.show();
    if (reason.code === "closed") return;
    for (const group of [this.subscribers, this.listeners]) {
      for (const key of group.keys()) group.fail(key, reason);
    }
  }

  /** Calls the subscribers of the keys that have changed. */
  show(keys = this.stores.refresh()): void {
    for (const key of keys) this.subscribers.notify(key, () => this.stores.copies.get(key)?.shown);
    if (this.#busy && !this.#outbox.size) {
      this.#busy = false;
      this.lifecycle.emit("drain");
    }
  }

  /** For an error that has no caller to go to. */
  readonly report = (error: UplinkError): void => {
    if (error !== this.ended && !this.lifecycle.emit("error", error)) console.error(error);
  };

  #receive(message: ServerMessage): void {
    switch (message.type) {
      case "handshake-ack":
        this.#accept(message);
        break;
      case "update": {
        const { key } = message;
        if (this.subscribers.isLive(key) && !this.stores.receive(message)) this.subscribers.want(key);
        return;
      }
      case "more":
        this.#phase = "partial";
        break;
      case "at":
        this.#phase = "whole";
        break;
      case "gap":
        this.stores.invalidateAll();
        this.#gap = true;
        break;
      case "subscribed":
        this.subscribers.answered(message.sub);
        break;
      case "error": {
        const { key, eventName, presence } = message;
        this.subscribers.answered(requestOf(message));
        if (key && this.subscribers.isLive(key)) {
          this.stores.copies.delete(key);
          this.subscribers.fail(key, fromWire(message.error));
        } else if (!key && !eventName && !presence) this.report(fromWire(message.error));
        break;
      }
      case "renew":
        // If this fails the server cuts the connection, and the next attempt reports why.
        this.endpoint.credentials()
          .then((credentials) => this.connection.send({ type: "renew", credentials }))
          .catch(() => {});
        break;
    }
    this.#held.push(message);
  }

  #accept(ack: HandshakeAck): void {
    const { user, reloadOnRestart } = this.endpoint.options;
    const last = this.ack ?? ack;
    if (user !== undefined && user !== ack.user) return this.connection.stop(anotherUser());
    if (ack.epoch !== this.epoch) this.stores.invalidateAll();
    this.ack = ack;
    this.epoch = ack.epoch;
    this.#cursor = ack.cursor;
    this.#phase = "whole";
    this.endpoint.messageBytes = ack.messageBytes ?? Infinity;
    if (last.user !== ack.user) {
      this.#outbox.rejectAll(anotherUser());
      const keys = this.subscribers.keys();
      for (const key of keys) this.stores.open(key);
      this.show(keys);
    }
    // The server's receipts went with the old session, so sending again might run an action twice.
    if (last.session !== ack.session) {
      this.#outbox.rejectAll(new UplinkError("expired", "The session ended"), ({ sent }) => sent > 0);
    }
    if (this.ended) return;
    this.#outbox.sendLimit = ack.window ?? Infinity;
    this.connection.opened(ack);
    this.#requestSoon();
    if (last.pid !== ack.pid) {
      this.lifecycle.emit("restart", ack.pid);
      if (reloadOnRestart) setTimeout(() => globalThis.location?.reload(), 1000 + Math.random() * 4000);
    }
  }

  /** Waits two microtasks. Unsubscribing takes one, so it goes first, and makes room under the limit. */
  async #requestSoon(): Promise<void> {
    if (this.#requestDue) return;
    this.#requestDue = true;
    await Promise.resolve().then();
    this.#requestDue = false;
    if (this.#phase !== "handshake") this.#requestWanted();
    this.#flush();
  }

  #requestWanted(): void {
    const { connection, subscribers, listeners } = this;
    let fence: number | undefined;
    const next = (): number =>
      this.ack?.can?.includes("sub") ? this.nextSub() : fence ??= sendFence(connection, this.nextSub());
    subscribers.requestWanted(next, (key, sub) => connection.send({ type: "subscribeTo", key, sub }));
    listeners.requestWanted(next, (eventName, sub) => connection.send({ type: "listenTo", eventName, sub }));
  }

  #flush(): void {
    if (!this.#requestDue) this.#outbox.flush();
  }

  #applyOptimistic(optimistic: DispatchOptions["optimistic"]): () => void {
    const undos = changesOf(optimistic).map(([key, change]) => this.stores.addOptimistic(key, change));
    this.#busy = true;
    return () => {
      undos.forEach((undo) => undo());
      // Actions that end together are taken back in one step, which comes before their callers hear of it.
      queueMicrotask(() => this.show());
    };
  }
}

/**
 * Whether a client that stopped for this reason may no longer show its data. An app refuses with codes of its
 * own, so the codes that are not refusals are listed. Nor is an error with `retry` one, such as a shutdown.
 */
export function isRefusal({ code, retry }: UplinkError): boolean {
  return !retry &&
    !/^(closed|no_transport|too_large|internal|bad_definition|unsupported_(format|protocol))$/.test(code);
}

function anotherUser(): UplinkError {
  return new UplinkError("unauthorized", "The server sees another user");
}

function newGuid(): string {
  if (globalThis.crypto) return crypto.getRandomValues(new Uint32Array(4)).join("-");
  throw new UplinkError("bad_definition", "Add a polyfill for crypto.getRandomValues");
}
