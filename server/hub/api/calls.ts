import { toWire, UplinkError, type WireError } from "../../../protocol/errors.ts";
import { randomId } from "../../../protocol/ids.ts";
import type { Json } from "../../../protocol/json.ts";
import type { NoticeLevel } from "../../../protocol/messages.ts";
import { share } from "../../../protocol/patch.ts";
import { type Payload, unpack } from "../../../protocol/payload.ts";
import type { RequestHead } from "../../app/authenticate.ts";
import { isView, type ReadRule, type Resolved, type StoreRule } from "../../app/definition.ts";
import type { ScheduledEntry, ScheduleOptions, ScheduleQuery } from "../../app/schedule_types.ts";
import type { Transaction, User } from "../../app/types.ts";
import { isWindow, resolveWindow } from "../../app/windows.ts";
import { listEntries, retryEntry } from "../background/schedule/entries.ts";
import type { Acknowledgement, MessageBatch } from "../background/messages/message_batch.ts";
import { receive } from "../background/messages/receive.ts";
import type { Delivery } from "../delivery/delivery.ts";
import type { Context } from "../engine/context.ts";
import type { Engine } from "../engine/engine.ts";
import { entityTag } from "./entity_tag.ts";
import { type HubStats, inspect, type Inspection } from "../introspection/inspect.ts";
import { listNames, type NamePage, type NameQuery } from "../introspection/names.ts";
import { listPeople, type People, type PeopleQuery } from "../introspection/people.ts";
import { type Pulse, type PulseQuery, takePulse } from "../introspection/pulse.ts";
import type { LifeCalls } from "../lifecycle/calls.ts";
import { type ListQuery, queryList, readWindow } from "./reads.ts";
import type { Telemetry } from "../introspection/telemetry.ts";
import type { Parties } from "../storage/log_entries.ts";

/** An error's class and fields do not survive a call to a Durable Object, so it travels as a value. */
export type Envelope = { value: unknown } | { error: WireError };

type Methods = Omit<Service, "drained"> & LifeCalls;
export type CallName = keyof Methods;
export type MethodArguments<M extends CallName> = Parameters<Methods[M]>;
export type MethodResult<M extends CallName> = { [K in CallName]: Awaited<ReturnType<Methods[K]>> }[M];

/** Calls a method of one hub's service, wherever that hub lives. */
export type Call = <M extends CallName>(method: M, ...args: MethodArguments<M>) => Promise<MethodResult<M>>;

export interface Reading {
  /** The value as JSON. */
  text: string;
  version: number;
  epoch: string;
  written: boolean;
  /** Changes whenever the value may have. */
  tag: string;
}

/** A read of several stores is held in memory whole, and has to cross an RPC call. */
const MAX_READ_STORES = 4;

/** What a hub does for plain requests and for the host. Arguments and results can cross an RPC call. */
export class Service {
  readonly #acting = new Set<Promise<string>>();

  constructor(
    private readonly context: Context,
    private readonly engine: Engine,
    private readonly delivery: Delivery,
    private readonly watcher: Telemetry,
  ) {}

  /** Settles when the actions that are under way have. */
  drained(): Promise<unknown> {
    return Promise.allSettled(this.#acting);
  }

  /** With a `reader`, the guard applies. */
  read(key: string, reader?: { user?: User }): Promise<Reading> {
    return this.#whenDurable(() => this.#read(key, reader));
  }

  readList(key: string, query: ListQuery): Promise<string> {
    return this.#whenDurable(() => queryList(this.engine.reader, key, query));
  }

  /** Several stores as of one commit, as JSON text. */
  readAll(keys: string[], reader: { user?: User }): Promise<string> {
    return this.#whenDurable(() => {
      let room = MAX_READ_STORES * this.context.limits.storeBytes;
      const members = [...new Set(keys.map((name) => this.#resolve(name).key))].map((key) => {
        const { text, version } = this.#read(key, reader);
        if ((room -= text.length) < 0) {
          throw new UplinkError("too_large", "The stores are too large to read at once");
        }
        return `${JSON.stringify(key)}:{"version":${version},"value":${text}}`;
      });
      return `{"epoch":"${this.engine.reader.epoch}","stores":{${members.join(",")}}}`;
    });
  }

  /** Runs an action with no session, and resolves to its outcome as JSON text. Only the host is `trusted`. */
  act(
    action: string,
    [params, bytes]: Payload,
    user?: User,
    key?: string,
    trusted?: boolean,
  ): Promise<string> {
    const call = { action, params, bytes, user: share(undefined, user), actionId: randomId(), trusted };
    const acting = Promise.resolve(this.engine.runner.prepare(call, key))
      .then((ready) => this.#change(() => `{${ready()}}`));
    this.#acting.add(acting);
    return acting.finally(() => this.#acting.delete(acting));
  }

  set(key: string, value: string): Promise<void> {
    return this.#transact((tx) => tx.set(key, JSON.parse(value)));
  }

  emit(name: string, [params, bytes]: Payload, audience?: object): Promise<void> {
    return this.#transact((tx) => tx.emit(name, unpack(params, bytes), audience));
  }

  log(level: NoticeLevel, message: Json, audience?: object): Promise<void> {
    return this.#transact((tx) => tx.log(level, message, audience));
  }

  schedule(name: string, [params, bytes]: Payload, options?: ScheduleOptions): Promise<void> {
    return this.#transact((tx) => tx.schedule(name, unpack(params, bytes), options));
  }

  cancel(key: string): Promise<boolean> {
    return this.#transact((tx) => tx.cancel(key));
  }

  scheduled(query: ScheduleQuery): Promise<ScheduledEntry[]> {
    return this.#whenDurable(() => listEntries(this.context, this.engine.batches.state.schedule, query));
  }

  retry(key: string): Promise<boolean> {
    return this.#change(() => retryEntry(this.context, this.engine.batches.state.schedule, key));
  }

  /** Takes another hub's messages. */
  deliver(batch: MessageBatch): Promise<Acknowledgement> {
    return this.#change(() => receive(this.context, this.engine.batches.state, batch));
  }

  ask(session: string, name: string, params: Payload, timeout: number): Promise<Payload> {
    return this.delivery.questions.ask(session, name, params, timeout);
  }

  /** Resolves to the number of connections that were closed. */
  async disconnect(parties: Parties, message: string, retry: boolean): Promise<number> {
    const { batches, sessions } = this.engine;
    const { roster } = this.delivery;
    const error = toWire(new UplinkError("disconnected", message, { retry }));
    const connections = roster.connectionsOf(parties);
    for (const key of retry ? [] : sessions.revoke(parties, error)) roster.byKey(key)?.queue.clear();
    for (const connection of connections) connection.stopListening();
    // What was committed before this call still reaches them.
    await batches.durable().finally(() => connections.forEach((connection) => connection.close(error)));
    await batches.durable();
    return connections.size;
  }

  stats(): Promise<HubStats> {
    return this.#whenDurable(() => this.#stats());
  }

  inspect(): Promise<Inspection> {
    return this.#whenDurable(() => inspect(this.context, this.engine, this.delivery.roster, this.#stats()));
  }

  /** For the inspector, like the two that follow. It has the hub record its commits for a while. */
  pulse(query: PulseQuery): Promise<Pulse & { stats: HubStats }> {
    const { context, engine, watcher } = this;
    return this.#whenDurable(() => ({
      stats: this.#stats(),
      ...takePulse(context, engine, watcher.record(), query),
    }));
  }

  names(query: NameQuery): Promise<NamePage> {
    return this.#whenDurable(() => listNames(this.context, this.engine, this.delivery, query));
  }

  people(query: PeopleQuery): People {
    return listPeople(this.delivery.roster, query);
  }

  /** Resolves to a `FeedReply` as JSON, which may take until the value changes. */
  follow(key: string, after: string): Promise<string> {
    return this.delivery.follow(key, after);
  }

  poll(id: string, received: number): Promise<string[]> | string[] {
    return this.delivery.links.poll(id, received);
  }

  send(id: string, frames: string[], request: RequestHead): boolean {
    return this.delivery.links.post(id, frames, request);
  }

  retire(id: string): void {
    this.delivery.links.retire(id);
  }

  leave(session: string, guid: string): void {
    this.delivery.goodbye(session, guid);
  }

  /** A store, a view or a window. */
  #resolve(name: string): Resolved<ReadRule> {
    const { definition } = this.context;
    return resolveWindow(definition, name) ?? definition.resolve(definition.stores, name);
  }

  #read(key: string, asking?: { user?: User }): Reading {
    const { reader } = this.engine;
    const target = this.#resolve(key);
    const user = share(undefined, asking?.user);
    if (asking) this.delivery.guards.check(target, user);
    if (isWindow(target)) {
      const [{ text, version }, { epoch }] = [readWindow(reader, target), reader];
      return { text, version, epoch, written: false, tag: entityTag(version, epoch + text) };
    }
    if (isView(target)) {
      const { value, version } = this.delivery.views.read(target, user);
      const [text, { epoch }] = [JSON.stringify(value), reader];
      // Of the value alone: a version would move with changes that this reader is not to see.
      return { text, version, epoch, written: false, tag: entityTag(0, epoch + text) };
    }
    const { value, version, written } = reader.read(target as Resolved<StoreRule>);
    const [text, { epoch }] = [JSON.stringify(value), reader];
    return { text, version, epoch, written, tag: entityTag(version, written ? epoch : epoch + text) };
  }

  #stats(): HubStats {
    const { counts: { sessions, stores }, seq } = this.engine.reader;
    return { connections: this.delivery.links.size, sessions, stores, commits: seq };
  }

  #transact<T>(work: (tx: Transaction) => T): Promise<T> {
    return this.#change(() => this.engine.transactions.run({ actionId: "" }, work));
  }

  /** In the first batch that has room for it. */
  async #change<T>(work: () => T): Promise<T> {
    const { batches } = this.engine;
    while (batches.full) await batches.durable().catch(() => {});
    return await this.#whenDurable(work);
  }

  /** What `work` returns or throws rests on the state, which is ahead of the disk. */
  async #whenDurable<T>(work: () => T): Promise<T> {
    try {
      return work();
    } finally {
      await this.engine.batches.durable();
    }
  }
}
