import { UplinkError } from "../../../../protocol/errors.ts";
import type { ReadRule, Resolved, StoreRule } from "../../../app/definition.ts";
import { MultiMap } from "../../../common/multi_map.ts";
import type { Context } from "../../engine/context.ts";
import type { Engine } from "../../engine/engine.ts";
import type { Written } from "../../engine/state.ts";
import { type Kind, topicOf } from "../../engine/topics.ts";
import { NOTHING } from "../sessions/backlog.ts";
import type { Connection, Subscription } from "../sessions/connection.ts";
import type { Guards } from "./guards.ts";
import { CURRENT, type Source } from "./source.ts";

/** A client's wish to hear something. */
export interface SubscribeRequest {
  kind: Kind;
  /** As the client spelled it. */
  name: string;
  /** The client's number for the wish, if it wants an answer. */
  sub?: number;
  /** For a subscription that the session has on record: the commit that it began after. */
  since?: number;
  /** For a store: the version that the client says it holds, or `CURRENT`. */
  held?: unknown;
}

const ERROR_FIELD = { store: "key", event: "eventName", presence: "presence" } as const;
const NONE: readonly never[] = [];

/** Who hears what, and that their guards still let them. */
export class Subscriptions {
  readonly #byTopic = new MultiMap<string, Connection>();
  readonly #sourceOf = new Map<Subscription, Source>();

  /** `onEnd` hears of each one that is given up or revoked while its connection lasts. */
  constructor(
    private readonly context: Context,
    private readonly engine: Pick<Engine, "reader" | "sessions">,
    private readonly guards: Guards,
    private readonly sources: Source[],
    private readonly onEnd: (subscription: Subscription) => void,
  ) {}

  hearing(topic: string): Iterable<Connection> {
    return this.#byTopic.get(topic) ?? [];
  }

  /** Subscribes, or tells the client why not. */
  add(connection: Connection, wish: SubscribeRequest): Subscription | undefined {
    let subscription: Subscription | undefined;
    try {
      const { target, source } = this.#resolve(wish);
      subscription = connection.subscriptions.get(topicOf(wish.kind, target.key)) ??
        this.#begin(connection, wish, target);
      if (source) this.#sourceOf.set(subscription, source);
      if (wish.kind === "store") this.#owe(subscription, wish.held);
      if (wish.sub !== undefined) connection.tell({ type: "subscribed", sub: wish.sub });
      return subscription;
    } catch (error) {
      // A store that cannot be migrated is refused alone.
      if (subscription) this.#end(subscription);
      this.refuse(connection, wish, error);
    }
  }

  remove(connection: Connection, wish: SubscribeRequest): void {
    let key: string;
    try {
      key = this.#resolve(wish).target.key;
    } catch {
      return; // What cannot be subscribed to needs no unsubscribing.
    }
    const subscription = connection.subscriptions.get(topicOf(wish.kind, key));
    if (subscription) this.#end(subscription);
  }

  /** Stops delivery to a connection that has closed. Its session keeps the subscriptions. */
  detach(connection: Connection): void {
    for (const subscription of connection.subscriptions.values()) this.#unlink(subscription);
  }

  refuse(connection: Connection, { kind, name, sub }: SubscribeRequest, cause: unknown): void {
    const error = this.context.expose(cause, `a subscription to ${JSON.stringify(name)}`);
    connection.tell({ type: "error", error, [ERROR_FIELD[kind]]: name, sub });
  }

  /** Runs their guards again, and ends those that no longer pass. */
  recheck(subscriptions: Iterable<Subscription>): void {
    for (const subscription of subscriptions) {
      try {
        if (subscription.connection.open) this.guards.judge(subscription);
      } catch (error) {
        if (subscription.kind === "event") {
          this.engine.sessions.noteCutOff(subscription.connection.session!.key);
        }
        this.#fail(subscription, error);
      }
    }
  }

  /** A connection's credentials have been renewed, which may change what it may read, and what it sees. */
  renew(connection: Connection): void {
    this.recheck(connection.subscriptions.values());
    const { head } = this.engine.reader;
    for (const [topic, subscription] of connection.subscriptions) {
      const changed = this.#sourceOf.get(subscription)?.renewed?.(subscription);
      if (changed) connection.fallBehind(head).missed(topic, head);
    }
  }

  hasSource(subscription: Subscription): boolean {
    return this.#sourceOf.has(subscription);
  }

  /** The subscriptions with a source that a batch may have changed. */
  affected(written: Written): readonly Subscription[] {
    if (this.#sourceOf.size === 0) return NONE;
    return this.sources.flatMap((source) => source.affected(written));
  }

  /** What its source has for a client that has it as of commit `known`. A source that throws ends it. */
  updateFromSource(subscription: Subscription, known: number): string | undefined {
    try {
      return this.#sourceOf.get(subscription)?.update(subscription, known);
    } catch (error) {
      this.#fail(subscription, error);
    }
  }

  endTurn(): void {
    for (const source of this.sources) source.endTurn?.();
  }

  #fail(subscription: Subscription, error: unknown): void {
    const { connection, kind, target } = subscription;
    connection.guard(() => this.#end(subscription));
    this.refuse(connection, { kind, name: target.key }, error);
  }

  #resolve({ kind, name }: SubscribeRequest): { target: Resolved<ReadRule>; source?: Source } {
    for (const source of kind === "store" ? this.sources : NONE) {
      const target = source.resolve(name);
      if (target) return { target, source };
    }
    const { definition } = this.context;
    const tables = { store: definition.stores, event: definition.events, presence: definition.presence };
    return { target: definition.resolve<ReadRule>(tables[kind], name) };
  }

  #begin(
    connection: Connection,
    { kind, since }: SubscribeRequest,
    target: Resolved<ReadRule>,
  ): Subscription {
    const { reader } = this.engine;
    const { subscriptions: most } = this.context.limits;
    if (connection.subscriptions.size >= most) {
      throw new UplinkError("too_many_subscriptions", `A session may have ${most} subscriptions`);
    }
    const topic = topicOf(kind, target.key);
    const subscription = { connection, kind, target, since: since ?? reader.seq };
    this.guards.judge(subscription);
    connection.setSubscription(topic, subscription);
    this.#byTopic.add(topic, connection);
    if (since === undefined) this.#record(subscription, subscription.since);
    return subscription;
  }

  /** Has a store sent, or only what has changed since the version that its client says it holds. */
  #owe(subscription: Subscription, held: unknown): void {
    const { connection, target } = subscription;
    const begun = this.#sourceOf.get(subscription)?.begin(subscription, held);
    // Such a store need not even be loaded.
    if (held === CURRENT) return;
    const known = begun ?? this.#trust(target as Resolved<StoreRule>, held);
    connection.fallBehind(this.engine.reader.head).restart(topicOf("store", target.key), known);
  }

  #trust(store: Resolved<StoreRule>, held: unknown): number {
    const { version, written } = this.engine.reader.read(store);
    return written && typeof held === "number" && held <= version ? held : NOTHING;
  }

  #end(subscription: Subscription): void {
    this.#unlink(subscription);
    this.#record(subscription, undefined);
    this.onEnd(subscription);
  }

  #unlink(subscription: Subscription): void {
    const { connection, kind, target } = subscription;
    const topic = topicOf(kind, target.key);
    connection.setSubscription(topic, undefined);
    this.#byTopic.delete(topic, connection);
    this.guards.forget(subscription);
    this.#sourceOf.get(subscription)?.end(subscription);
    this.#sourceOf.delete(subscription);
  }

  /** Subscriptions live in the session's record: a socket's attachment has no room for them. */
  #record({ connection, kind, target }: Subscription, since: number | undefined): void {
    if (kind !== "presence") {
      this.engine.sessions.setTopic(connection.session!.key, topicOf(kind, target.key), since);
    }
    connection.dependOnBatch();
  }
}
