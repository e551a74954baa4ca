import { UplinkError } from "../../../../protocol/errors.ts";
import type { ReadRule, Resolved } from "../../../app/definition.ts";
import { type Readable, resolveReadable } from "../../../app/readable.ts";
import { MultiMap } from "../../../common/multi_map.ts";
import type { Context } from "../../engine/context.ts";
import type { Engine } from "../../engine/engine.ts";
import type { Written } from "../../engine/state.ts";
import { type TopicKind, topicOf } from "../../engine/topics.ts";
import { snapshotMessage } from "../../kinds/stores/stores.ts";
import type { ChangeSet } from "../../storage/stored_kind.ts";
import { NOTHING } from "../sessions/backlog.ts";
import { type AdmittedConnection, NO_SUBSCRIPTIONS, type Subscription } from "../sessions/connection.ts";
import { Guards } from "./guards.ts";
import { CURRENT, type Source } from "./source.ts";
import type { Sources } from "./sources.ts";

export interface SubscribeRequest {
  kind: TopicKind;
  /** As the client spelled it. */
  name: string;
  /** The client's number for the request, if it wants an answer. */
  sub?: number;
  /** For a subscription that the session has on record: the commit that it began after. */
  since?: number;
  /** For a store: the version that the client says it holds, or `CURRENT`. */
  held?: unknown;
}

const ERROR_FIELD = { store: "key", event: "eventName", presence: "presence" } as const;

/** Which connections are subscribed to what. A subscription lasts only while its guard passes. */
export class Subscriptions {
  readonly #byTopic = new MultiMap<string, AdmittedConnection>();
  /** The subscriptions whose source has `affected`. Without any, no source is asked about a batch. */
  readonly #tracked = new Set<Subscription>();
  readonly guards: Guards;

  /** `onEnd` is called for each subscription that is removed or revoked while its connection lasts. */
  constructor(
    private readonly context: Context,
    private readonly engine: Pick<Engine, "reader" | "sessions">,
    private readonly sources: Sources,
    private readonly onEnd: (subscription: Subscription) => void,
  ) {
    this.guards = new Guards(context, engine.reader);
  }

  subscribersOf(topic: string): Iterable<AdmittedConnection> {
    return this.#byTopic.get(topic) ?? [];
  }

  /** Subscribes, or tells the client why not. */
  add(connection: AdmittedConnection, request: SubscribeRequest): Subscription | undefined {
    let subscription: Subscription | undefined;
    try {
      const target = this.#resolve(request);
      const source = request.kind === "store" && this.sources.of(target as Readable);
      const topic = topicOf(request.kind, target.key);
      subscription = connection.subscriptions.get(topic) ?? this.#begin(connection, request, target);
      if (source) {
        if (source.affected) this.#tracked.add(subscription);
        const known = source.begin?.(subscription, request.held) ?? NOTHING;
        if (request.held !== CURRENT) connection.startCatchUp(this.engine.reader.head).restart(topic, known);
      }
      if (request.sub !== undefined) connection.tell({ type: "subscribed", sub: request.sub });
      return subscription;
    } catch (error) {
      // Only this subscription is refused, as when its store cannot be migrated.
      if (subscription) this.#end(subscription);
      this.refuse(connection, request, error);
    }
  }

  remove(connection: AdmittedConnection, request: SubscribeRequest): void {
    let key: string;
    try {
      key = this.#resolve(request).key;
    } catch {
      return; // What cannot be subscribed to needs no unsubscribing.
    }
    const subscription = connection.subscriptions.get(topicOf(request.kind, key));
    if (subscription) this.#end(subscription);
  }

  /** Stops delivery to a connection that has closed. Its session keeps the subscriptions. */
  detach(connection: AdmittedConnection): void {
    for (const subscription of connection.subscriptions.values()) this.#unlink(subscription);
  }

  refuse(connection: AdmittedConnection, { kind, name, sub }: SubscribeRequest, cause: unknown): void {
    const error = this.context.expose(cause, `a subscription to ${JSON.stringify(name)}`);
    connection.tell({ type: "error", error, [ERROR_FIELD[kind]]: name, sub });
  }

  /** Runs again the guards that read something which has changed. Without `changes`, anything may have. */
  recheck(changes?: ChangeSet): void {
    this.guards.recheck(changes, this.#revoke);
  }

  /** A connection's credentials have been renewed, which may change what it may read, and what it sees. */
  renew(connection: AdmittedConnection): void {
    for (const subscription of connection.subscriptions.values()) {
      try {
        this.guards.watch(subscription);
      } catch (error) {
        this.#revoke(subscription, error);
      }
    }
    const { head } = this.engine.reader;
    for (const [topic, subscription] of connection.subscriptions) {
      const changed = this.#sourceOf(subscription)?.renewed?.(subscription);
      if (changed) connection.startCatchUp(head).missed(topic, head);
    }
  }

  /** The subscriptions that a batch may have changed, besides those that `Written.updates` covers. */
  affected(written: Written): readonly Subscription[] {
    return this.#tracked.size === 0 ? NO_SUBSCRIPTIONS : this.sources.affected(written);
  }

  /** As `Source.update`, with its default. If the source throws, the subscription ends. */
  update(subscription: Subscription, known: number): string | undefined {
    try {
      const source = this.#sourceOf(subscription);
      if (!source) return;
      if (source.update) return source.update(subscription, known);
      const { value, version } = source.read(subscription.target as Readable, subscription.connection.user);
      if (version > known) return snapshotMessage(subscription.target.key, version, value);
    } catch (error) {
      this.#fail(subscription, error);
    }
  }

  /** Nothing for an event or a presence, or if the source tracks its subscriptions and this one has ended. */
  #sourceOf(subscription: Subscription): Source | undefined {
    if (subscription.kind !== "store") return;
    const source = this.sources.of(subscription.target as Readable);
    return !source.affected || this.#tracked.has(subscription) ? source : undefined;
  }

  readonly #revoke = (subscription: Subscription, error: unknown): void => {
    const { connection, kind } = subscription;
    if (kind === "event") connection.isolate(() => this.engine.sessions.noteCutOff(connection.session.key));
    this.#fail(subscription, error);
  };

  #fail(subscription: Subscription, error: unknown): void {
    const { connection, kind, target } = subscription;
    connection.isolate(() => this.#end(subscription));
    this.refuse(connection, { kind, name: target.key }, error);
  }

  #resolve({ kind, name }: SubscribeRequest): Resolved<ReadRule> {
    const { definition } = this.context;
    if (kind === "store") return resolveReadable(definition, name);
    return definition.resolve(kind === "event" ? definition.events : definition.presence, name);
  }

  #begin(
    connection: AdmittedConnection,
    { kind, since }: SubscribeRequest,
    target: Resolved<ReadRule>,
  ): Subscription {
    const { reader } = this.engine;
    const { subscriptions: most } = this.context.limits;
    if (connection.subscriptions.size >= most) {
      throw new UplinkError("too_many_subscriptions", `A session may have ${most} subscriptions`);
    }
    const topic = topicOf(kind, target.key);
    const subscription = { connection, kind, target, topic, since: since ?? reader.seq };
    this.guards.watch(subscription);
    connection.setSubscription(topic, subscription);
    this.#byTopic.add(topic, connection);
    if (since === undefined) this.#record(subscription, subscription.since);
    return subscription;
  }

  #end(subscription: Subscription): void {
    this.#unlink(subscription);
    this.#record(subscription, undefined);
    this.onEnd(subscription);
  }

  #unlink(subscription: Subscription): void {
    const { connection, topic } = subscription;
    connection.setSubscription(topic, undefined);
    this.#byTopic.delete(topic, connection);
    this.guards.unwatch(subscription);
    this.#sourceOf(subscription)?.end?.(subscription);
    this.#tracked.delete(subscription);
  }

  /** Subscriptions are stored in the session's record, as a socket's attachment is too small for them. */
  #record({ connection, kind, topic }: Subscription, since: number | undefined): void {
    if (kind !== "presence") this.engine.sessions.setTopic(connection.session.key, topic, since);
    connection.dependOnBatch();
  }
}
