import { fromWire, UplinkError } from "../../protocol/errors.ts";
import { canonicalKey } from "../../protocol/keys.ts";
import { type Handshake, type HandshakeAck, PROTOCOL, type ServerMessage } from "../../protocol/messages.ts";
import { Connection, type ConnectionOwner } from "../connection/connection.ts";
import { deliver } from "./delivery.ts";
import { Emitter } from "../common/emitter.ts";
import { Endpoint } from "../connection/endpoint.ts";
import { listChanges } from "./optimistic.ts";
import type { Dispatcher, DispatchOptions, Lifecycle, Settings } from "./options.ts";
import { Outbox } from "./outbox.ts";
import type { Plugin } from "./plugin.ts";
import { requestOf, requestWanted } from "./backcompat.ts";
import { Stores } from "./stores.ts";
import { Subscriptions } from "./subscriptions.ts";
import { builtInTransport } from "../connection/transport.ts";

/** The client's side of the protocol: what it tells the server, and what it makes of each message. */
export class Session implements ConnectionOwner {
  readonly lifecycle: Emitter<Lifecycle> = new Emitter();
  /** Every message but updates, once the stores show its commit. For the optional parts. */
  readonly wire: Emitter<{ message: [ServerMessage] }> = new Emitter();
  readonly stores: Stores = new Stores();
  readonly endpoint: Endpoint;
  readonly connection: Connection;
  readonly dispatch: Dispatcher;
  ack: HandshakeAck | undefined;
  /** The database that the stores' versions belong to. */
  epoch: string | undefined;
  /** Why the client stopped. */
  ended: UplinkError | undefined;
  /** While a plugin answers true, what has arrived is not shown. It calls `receive([])` to be asked again. */
  declare holdsBack?: (arrived: ServerMessage[]) => boolean;
  readonly #outbox: Outbox;
  /** Never stored, so that a duplicated tab has a session of its own. */
  #guid: string | undefined;
  #attempt = 0;
  #lastSub = 0;
  #cursor: number | undefined;
  /** `greeting` until the ack, and then `partial` whenever a commit has only partly arrived. */
  #phase: "greeting" | "partial" | "whole" = "greeting";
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
  );

  readonly listeners: Subscriptions = new Subscriptions(
    () => this.#requestSoon(),
    (eventName) => this.connection.send({ type: "unlistenFrom", eventName }),
  );

  constructor(options: Settings, plugins: Plugin[] = []) {
    const endpoint = this.endpoint = new Endpoint(options);
    this.#outbox = new Outbox(endpoint, {
      send: (frame) => this.connection.send(frame),
      isOffline: () => this.connection.state === "waiting",
      onPending: (optimistic) => this.#applyOptimistic(optimistic),
    });
    const transport = plugins.reduce(
      (next, plugin) => plugin.transport?.(next, this) ?? next,
      builtInTransport(endpoint),
    );
    this.connection = new Connection(endpoint, transport, this.lifecycle, this);
    this.dispatch = plugins.reduce<Dispatcher>(
      (next, plugin) => plugin.dispatch?.(next, this) ?? next,
      (...call) => {
        if (this.ended) return Promise.reject(this.ended);
        this.connection.start();
        const outcome = this.#outbox.add(...call);
        this.#show();
        this.#flush();
        return outcome;
      },
    );
  }

  /** The size of the actions that have left on this line and have no reply yet. */
  get unansweredBytes(): number {
    return this.#outbox.bytesInFlight;
  }

  /** A number for a request that the server is to answer. */
  nextSub(): number {
    return ++this.#lastSub;
  }

  handshake(): Handshake {
    this.#phase = "greeting";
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
    if (this.ended || this.#phase !== "whole" || this.holdsBack?.(this.#held) || !this.stores.commit()) {
      return;
    }

    // Replies first, so that an optimistic change gives way to its real effect in one step.
    const held = this.#held.splice(0);
    for (const message of held) if (message.type === "reply") this.#outbox.reply(message.id, message);
    this.#show();
    if (this.#gap) {
      this.#gap = false;
      this.lifecycle.emit("gap");
    }
    for (const message of held) {
      if (this.ended) break;
      if (message.type === "at") this.#cursor = message.cursor;
      deliver(message, this.listeners, this.lifecycle);
      this.wire.emit("message", message);
    }
    this.#flush();
  }

  /** A proxy has refused this action's frame, and the line lives on. */
  tooLarge(id: number, error: UplinkError): void {
    this.#outbox.refuse(id, error);
    this.#flush();
  }

  wentOffline(): void {
    this.#outbox.wentOffline();
  }

  redial(): void {
    // With no earlier user to compare the next one with, its actions could run as someone else.
    if (!this.ack && this.endpoint.options.user === undefined) this.#outbox.rejectAll(anotherUser());
    this.#outbox.rewind();
    this.connection.redial();
  }

  /** Actions that were waiting for the end of the turn still leave. */
  close(): void {
    this.#outbox.pump();
    this.connection.stop(new UplinkError("closed", "The client was closed"));
  }

  end(reason: UplinkError): void {
    this.ended = reason;
    this.#outbox.rejectAll(reason);
    this.#outbox.rewind();
    if (isRefusal(reason)) this.stores.copies.clear();
    this.#show();
    if (reason.code === "closed") return;
    for (const group of [this.subscribers, this.listeners]) {
      for (const key of group.keys()) group.fail(key, reason);
    }
  }

  /** For an error that has no caller to go to. */
  report(error: UplinkError): void {
    if (error !== this.ended && !this.lifecycle.emit("error", error)) console.error(error);
  }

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
      this.#show(keys);
    }
    // Its receipts went with the old session, so sending again might run an action twice.
    if (last.session !== ack.session) {
      this.#outbox.rejectAll(new UplinkError("expired", "The session ended"), true);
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

  /** Releases take one microtask. Asking takes two, so that what was released leaves room for it. */
  async #requestSoon(): Promise<void> {
    if (this.#requestDue) return;
    this.#requestDue = true;
    await Promise.resolve().then();
    this.#requestDue = false;
    if (this.#phase !== "greeting") requestWanted(this);
    this.#flush();
  }

  #flush(): void {
    if (!this.#requestDue) this.#outbox.pump();
  }

  #applyOptimistic(optimistic: DispatchOptions["optimistic"]): () => void {
    // A bad key must throw before any change has been made.
    const undos = listChanges(optimistic)
      .map(([name, change]) => [canonicalKey(name), change] as const)
      .map(([key, change]) => this.stores.addOptimistic(key, change));
    this.#busy = true;
    return () => {
      undos.forEach((undo) => undo());
      // Actions that end together are taken back in one step, which comes before their callers hear of it.
      queueMicrotask(() => this.#show());
    };
  }

  #show(keys = this.stores.refresh()): void {
    for (const key of keys) this.subscribers.notify(key, () => this.stores.copies.get(key)?.shown);
    if (this.#busy && !this.#outbox.size) {
      this.#busy = false;
      this.lifecycle.emit("drain");
    }
  }
}

/**
 * Whether a client that stopped for this reason has lost its right to what it holds. An app refuses with
 * codes of its own, so it is the others that are listed. What invites a retry, as a shutdown does, is none.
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
