import { diff, sizeOf } from "../../../protocol/diff.ts";
import { type JsonObject, toJson } from "../../../protocol/json.ts";
import type { NoticeLevel } from "../../../protocol/messages.ts";
import { pack } from "../../../protocol/payload.ts";
import type { Params } from "../../app/patterns.ts";
import { validateNow } from "../../app/schema.ts";
import type { Audience, Session, Transaction, User } from "../../app/types.ts";
import { badDefinition, destroyed, overLimit } from "../../common/errors.ts";
import { exceeds } from "../../common/text.ts";
import { LISTS } from "../kinds/lists/kind.ts";
import type { StagedList } from "../kinds/lists/staged_list.ts";
import { SCHEDULE } from "../kinds/schedule/kind.ts";
import type { StagedSchedule } from "../kinds/schedule/staged_schedule.ts";
import { STORES } from "../kinds/stores/kind.ts";
import { ChangeSet, type OpenTransaction, type Staged, type StoredKind } from "../storage/stored_kind.ts";
import { explainDraftError } from "../values/draft_errors.ts";
import { SchemaOutputs } from "../values/schema_outputs.ts";
import type { Caller } from "./action_call.ts";
import { type Addressed, toAddressed } from "./audience.ts";
import type { Context } from "./context.ts";
import type { StateView } from "./group_commit.ts";
import type { StateReader } from "./state_reader.ts";
import { NOTICES, topicOf } from "./topics.ts";

/** What a transaction gets from its action. */
export interface ActionScope {
  params: Params;
  var: object;
  /** What its middleware and its `prepare` have read. */
  outputs?: SchemaOutputs;
}

const NOTICE_LEVELS = ["debug", "log", "warn", "err"];
const NO_ACTION: ActionScope = { params: Object.freeze({}), var: Object.freeze({}) };

export class Transactions {
  constructor(
    readonly context: Context,
    readonly batches: StateView<"destroyed" | "table" | "batch" | "sessions" | "counters", "committed">,
    readonly reader: StateReader,
  ) {}

  /** Runs `work` and commits its effects, or throws and leaves none. */
  run<T>(caller: Caller, work: (tx: Transaction) => T, scope: ActionScope = NO_ACTION): T {
    if (this.batches.state.destroyed) throw destroyed();
    const changes = new ChangeSet();
    const result = StagedTransaction.run(new StagedTransaction(this, caller, scope), work, changes);
    if (!changes.empty) this.batches.committed(changes);
    return result;
  }
}

/** Collects a handler's effects, and touches the hub's state only in `commit`. */
class StagedTransaction implements Transaction, OpenTransaction {
  readonly hub: string;
  readonly user: User | undefined;
  readonly actionId: string;
  readonly params: Params;
  readonly var: object;
  readonly #owner: Transactions;
  readonly #caller: Caller;
  readonly #outputs: SchemaOutputs;
  readonly #events: [header: Addressed & { topic: string }, body: string][] = [];
  readonly #staged: { kind: StoredKind; draft: Staged; changed: boolean }[] = [];
  #session: Session | undefined;
  #now: number | undefined;
  #open = true;
  #destroys = false;

  constructor(owner: Transactions, caller: Caller, scope: ActionScope) {
    this.hub = owner.context.name;
    this.user = caller.user;
    this.actionId = caller.actionId;
    this.params = scope.params;
    this.var = scope.var;
    this.#owner = owner;
    this.#outputs = scope.outputs ?? new SchemaOutputs();
    this.#caller = caller;
  }

  /** Static, so that a handler cannot reach it through `tx`. */
  static run<T>(tx: StagedTransaction, work: (tx: Transaction) => T, changes: ChangeSet): T {
    try {
      const result = work(tx);
      tx.#commit(changes);
      return result;
    } catch (error) {
      throw explainDraftError(error);
    } finally {
      tx.#open = false;
    }
  }

  get session(): Session | undefined {
    if (this.#session || this.#caller.session === undefined) return this.#session;
    const record = this.#owner.batches.state.sessions.get(this.#caller.session);
    return this.#session = record && { id: record.id, data: toJson(record.data, Infinity) as JsonObject };
  }

  get now(): number {
    return this.#now ??= this.#owner.context.clock.now();
  }

  // Getters, so that a handler may destructure them, and only a handler that uses one allocates its closure.
  get schedule(): StagedSchedule["add"] {
    return (name, params, options) => this["~stage"](SCHEDULE).add(name, params, options);
  }

  get cancel(): StagedSchedule["cancel"] {
    return (key) => this["~stage"](SCHEDULE).cancel(key);
  }

  get destroy(): () => void {
    return () => {
      this["~checkOpen"]();
      this.#destroys = true;
    };
  }

  // Arrow functions, so that a handler may destructure them: `({ get, set }) => …`.
  readonly get = (key: string): unknown => this["~stage"](STORES).get(this.#owner.reader.resolve(key));

  readonly set = (key: string, value: unknown): void =>
    void this["~stage"](STORES).write(this.#owner.reader.resolve(key), (staged) => staged.set(value));

  readonly update = (key: string, change: (draft: unknown) => unknown): unknown =>
    this["~stage"](STORES).write(this.#owner.reader.resolve(key), (staged) => staged.update(change));

  readonly delete = (key: string): void => this["~stage"](STORES).delete(this.#owner.reader.resolve(key));

  readonly list = (key: string): StagedList => this["~stage"](LISTS).open(key);

  readonly emit = (name: string, given?: unknown, audience?: Audience): void => {
    const { definition, limits } = this.#owner.context;
    const { key, rule } = definition.resolve(definition.events, name);
    const [params, bytes] = pack(validateNow(rule.schema, given, `the event "${key}"`), limits.depth);
    this.#addEvent(topicOf("event", key), { type: "event", eventName: key, params, bytes }, audience);
  };

  readonly log = (level: NoticeLevel, message: unknown, audience?: Audience): void => {
    if (!NOTICE_LEVELS.includes(level)) {
      throw badDefinition(`"${level}" is no level. Use ${NOTICE_LEVELS.join(", ")}`);
    }
    const { depth } = this.#owner.context.limits;
    this.#addEvent(NOTICES, { type: level, [level]: toJson(message, depth) }, audience);
  };

  /** This transaction's changes to a stored kind. Not part of the public API. */
  "~stage"<Draft extends Staged>(kind: StoredKind<unknown, unknown, Draft>): Draft {
    this["~checkOpen"]();
    for (const staged of this.#staged) if (staged.kind === kind) return staged.draft as Draft;
    const draft = kind.stage(this.#owner.batches.state.table(kind), this, this.#outputs);
    this.#staged.push({ kind, draft, changed: false });
    return draft;
  }

  "~checkOpen"(): void {
    if (this.#open) return;
    throw badDefinition("The transaction has ended. Use uplink.hub(name) for later work");
  }

  #addEvent(topic: string, message: object, audience: Audience | undefined): void {
    this["~checkOpen"]();
    const body = JSON.stringify(message);
    const { storeBytes } = this.#owner.context.limits;
    if (exceeds(body, storeBytes)) throw overLimit("An event", storeBytes);
    this.#events.push([audience ? { topic, ...toAddressed(audience) } : { topic }, body]);
  }

  #commit(changes: ChangeSet): void {
    const { batch, sessions, counters } = this.#owner.batches.state;
    // All that can throw comes before the first change.
    const { session } = this.#caller;
    const data = session !== undefined && this.#changedSessionData(session);
    let changed = !!data || this.#destroys || this.#events.length > 0;
    for (const staged of this.#staged) {
      staged.changed = staged.draft.finish(batch.seq + 1);
      changed ||= staged.changed;
    }
    if (!changed) return;
    batch.nextCommit();
    if (this.#destroys) counters.change({ destroyed: true });
    if (data) sessions.set(session, "data", data);
    for (const { kind, draft, changed } of this.#staged) if (changed) changes.add(kind, draft.commit());
    for (const [header, body] of this.#events) batch.addEvent(header, body);
    this.#owner.context.monitor?.committed(this.#caller, {
      staged: this.#staged.filter(({ changed }) => changed).map(({ draft }) => draft),
      events: this.#events,
    });
  }

  #changedSessionData(key: string): JsonObject | undefined {
    if (!this.#session) return;
    const { depth, messageBytes } = this.#owner.context.limits;
    const record = this.#owner.batches.state.sessions.get(key)!;
    if (diff(record.data, this.#session.data, depth).patch.length === 0) return;
    const data = toJson(this.#session.data, depth) as JsonObject;
    if (sizeOf(data) <= messageBytes) return data;
    throw overLimit("A session's data", messageBytes);
  }
}
