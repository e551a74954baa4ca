import { diff, sizeOf } from "../../../protocol/diff.ts";
import { UplinkError } from "../../../protocol/errors.ts";
import { type JsonObject, toJson } from "../../../protocol/json.ts";
import type { NoticeLevel } from "../../../protocol/messages.ts";
import { pack } from "../../../protocol/payload.ts";
import type { Resolved, StoreRule } from "../../app/definition.ts";
import type { Params } from "../../app/patterns.ts";
import { validateNow } from "../../app/schema.ts";
import type { Audience, Session, Transaction, User } from "../../app/types.ts";
import { exceeds } from "../../common/text.ts";
import { type ListChange, NO_LISTS } from "../kinds/lists/lists.ts";
import { explainDraftError } from "../values/draft_errors.ts";
import { ReadValues } from "../values/read_values.ts";
import { type Addressed, toAddressed } from "./audience.ts";
import type { GroupCommit } from "./group_commit.ts";
import { type Context, destroyed } from "./context.ts";
import type { Reader } from "./reader.ts";
import { finishLists, StagedList } from "../kinds/lists/staged_list.ts";
import { StagedSchedule } from "../kinds/schedule/staged_schedule.ts";
import { StagedStores } from "../kinds/stores/staged_stores.ts";
import { NOTICES, topicOf } from "./topics.ts";

/** On whose behalf a transaction runs. */
export interface Caller {
  user?: User;
  /** The session's key. */
  session?: string;
  actionId: string;
}

/** What a transaction is about, besides its caller. */
export interface Subject {
  params: Params;
  var: object;
  /** What its middleware and its `prepare` have read. */
  reads?: ReadValues;
}

const NOTICE_LEVELS = ["debug", "log", "warn", "err"];
const NO_SUBJECT: Subject = { params: Object.freeze({}), var: Object.freeze({}) };

/** Runs transactions against a hub's state. */
export class Transactions {
  constructor(
    readonly context: Context,
    readonly batches: Pick<GroupCommit, "state" | "committed">,
    readonly reader: Reader,
  ) {}

  /** Runs `work` and commits its effects, or throws and leaves none. */
  run<T>(caller: Caller, work: (tx: Transaction) => T, subject: Subject = NO_SUBJECT): T {
    if (this.batches.state.counters.counts.destroyed) throw destroyed();
    const [result, changed, lists] = StagedTransaction.run(this, caller, subject, work);
    if (changed.length + lists.length > 0) this.batches.committed(changed, lists);
    return result;
  }
}

/** Collects a handler's effects, and touches the hub's state only in `commit`. */
class StagedTransaction implements Transaction {
  readonly hub: string;
  readonly user: User | undefined;
  readonly actionId: string;
  readonly params: Params;
  readonly var: object;
  readonly #world: Transactions;
  readonly #sessionKey: string | undefined;
  readonly #reads: ReadValues;
  readonly #events: [header: Addressed & { topic: string }, body: string][] = [];
  #stores: StagedStores | undefined;
  #lists: Map<string, StagedList> | undefined;
  #listChanges = NO_LISTS;
  #session: Session | undefined;
  #schedule: StagedSchedule | undefined;
  #now: number | undefined;
  #open = true;
  #destroys = false;

  constructor(world: Transactions, caller: Caller, subject: Subject) {
    this.hub = world.context.name;
    this.user = caller.user;
    this.actionId = caller.actionId;
    this.params = subject.params;
    this.var = subject.var;
    this.#world = world;
    this.#reads = subject.reads ?? new ReadValues();
    this.#sessionKey = caller.session;
  }

  static run<T>(
    world: Transactions,
    caller: Caller,
    subject: Subject,
    work: (tx: Transaction) => T,
  ): [result: T, changed: string[], lists: readonly ListChange[]] {
    const tx = new StagedTransaction(world, caller, subject);
    try {
      return [work(tx), tx.#commit(caller), tx.#listChanges];
    } catch (error) {
      throw explainDraftError(error);
    } finally {
      tx.#open = false;
    }
  }

  get session(): Session | undefined {
    if (this.#session || this.#sessionKey === undefined) return this.#session;
    const record = this.#world.batches.state.sessions.get(this.#sessionKey);
    return this.#session = record && { id: record.id, data: toJson(record.data, Infinity) as JsonObject };
  }

  get now(): number {
    return this.#now ??= this.#world.context.clock.now();
  }

  // Getters, so that a transaction that does not use them makes no closure for them.
  get schedule(): StagedSchedule["add"] {
    return (name, params, options) => this.#planned.add(name, params, options);
  }

  get cancel(): StagedSchedule["cancel"] {
    return (key) => this.#planned.cancel(key);
  }

  // Arrow functions, so that a handler may take them apart: `({ get, set }) => …`.
  readonly get = (key: string): unknown => this.#staged.get(this.#resolve(key));

  readonly set = (key: string, value: unknown): void =>
    void this.#staged.write(this.#resolve(key), (staged) => staged.set(value));

  readonly update = (key: string, change: (draft: unknown) => unknown): unknown =>
    this.#staged.write(this.#resolve(key), (staged) => staged.update(change));

  readonly delete = (key: string): void => this.#staged.delete(this.#resolve(key));

  readonly list = (key: string): StagedList => {
    this.#checkOpen();
    const { lists } = this.#world.reader;
    const name = lists.resolve(key);
    let staged = this.#lists?.get(name.key);
    if (staged) return staged;
    staged = new StagedList(lists, name, this.#reads, () => this.#checkOpen());
    (this.#lists ??= new Map()).set(name.key, staged);
    return staged;
  };

  readonly emit = (name: string, given?: unknown, audience?: Audience): void => {
    const { definition, limits } = this.#world.context;
    const { key, rule } = definition.resolve(definition.events, name);
    const [params, bytes] = pack(validateNow(rule.schema, given, `the event "${key}"`), limits.depth);
    this.#addEvent(topicOf("event", key), { type: "event", eventName: key, params, bytes }, audience);
  };

  readonly log = (level: NoticeLevel, message: unknown, audience?: Audience): void => {
    if (!NOTICE_LEVELS.includes(level)) {
      throw new UplinkError("bad_definition", `"${level}" is no level. Use ${NOTICE_LEVELS.join(", ")}`);
    }
    const { depth } = this.#world.context.limits;
    this.#addEvent(NOTICES, { type: level, [level]: toJson(message, depth) }, audience);
  };

  /** A getter, so that it can be taken apart like the others, and costs only those who use it. */
  get destroy(): () => void {
    return () => {
      this.#checkOpen();
      this.#destroys = true;
    };
  }

  get #staged(): StagedStores {
    return this.#stores ??= new StagedStores(this.#world.reader, this.#world.context.limits, this.#reads);
  }

  get #planned(): StagedSchedule {
    this.#checkOpen();
    return this.#schedule ??= new StagedSchedule(this.#world.context, this.#world.batches.state, this.now);
  }

  #checkOpen(): void {
    if (this.#open) return;
    throw new UplinkError("bad_definition", "The transaction has ended. Use uplink.hub(name) for later work");
  }

  #resolve(key: string): Resolved<StoreRule> {
    this.#checkOpen();
    return this.#world.reader.resolve(key);
  }

  #addEvent(topic: string, message: object, audience: Audience | undefined): void {
    this.#checkOpen();
    const body = JSON.stringify(message);
    const { storeBytes } = this.#world.context.limits;
    if (exceeds(body, storeBytes)) throw new UplinkError("too_large", `An event is over ${storeBytes} bytes`);
    this.#events.push([audience ? { topic, ...toAddressed(audience) } : { topic }, body]);
  }

  /** Returns the keys of the stores that it changed. */
  #commit(caller: Caller): string[] {
    // First all that can still throw.
    const data = this.#changedSessionData();
    const writes = this.#stores?.finish() ?? [];
    const lists = this.#lists && finishLists(this.#lists.values(), this.#world.reader.seq + 1);
    const schedule = this.#schedule?.empty ? undefined : this.#schedule;
    if (!data && !schedule && !lists && !this.#destroys && writes.length + this.#events.length === 0) {
      return [];
    }
    const { batch, stores, sessions } = this.#world.batches.state;
    batch.nextCommit();
    if (this.#destroys) this.#world.batches.state.counters.change({ destroyed: true });
    if (data) sessions.set(this.#sessionKey!, "data", data);
    for (const { store, before, write } of writes) stores.write(store, before, write);
    if (lists) this.#listChanges = lists.map((write) => this.#world.batches.state.lists.write(...write));
    schedule?.commit();
    for (const [header, body] of this.#events) batch.addEvent(header, body);
    this.#world.context.monitor?.committed(caller, {
      stores: writes,
      lists: this.#listChanges,
      events: this.#events,
    });
    return writes.map(({ store }) => store.key);
  }

  #changedSessionData(): JsonObject | undefined {
    if (!this.#session) return;
    const { depth, messageBytes } = this.#world.context.limits;
    const record = this.#world.batches.state.sessions.get(this.#sessionKey!)!;
    if (diff(record.data, this.#session.data, depth).patch.length === 0) return;
    const data = toJson(this.#session.data, depth) as JsonObject;
    if (sizeOf(data) <= messageBytes) return data;
    throw new UplinkError("too_large", `A session's data is over ${messageBytes} bytes`);
  }
}
