import { LISTS } from "../kinds/lists/kind.ts";
import type { Lists } from "../kinds/lists/lists.ts";
import type { Outbox, ReceivedOffsets } from "../kinds/schedule/hub_messages.ts";
import { SCHEDULE } from "../kinds/schedule/kind.ts";
import type { Schedule } from "../kinds/schedule/schedule.ts";
import { STORES } from "../kinds/stores/kind.ts";
import type { Stores } from "../kinds/stores/stores.ts";
import { Batch, type KeyUpdate, type LoggedEvent } from "../storage/batch.ts";
import { Counters } from "../storage/counters.ts";
import { Database } from "../storage/database.ts";
import { Log } from "../storage/log.ts";
import type { Account, MemoryBudget, MemoryHolder } from "../storage/memory.ts";
import { PendingDeletes } from "../storage/pending_deletes.ts";
import { Receipts } from "../storage/receipts.ts";
import { type MemoryMeter, Records } from "../storage/records.ts";
import { recover } from "../storage/recover.ts";
import { Results } from "../storage/results.ts";
import { Sessions } from "../storage/sessions.ts";
import type { HubStorage } from "../storage/sql.ts";
import { ChangeSet, type KindContext, type KindStorage, type StoredKind } from "../storage/stored_kind.ts";
import type { Kinds } from "./kinds.ts";

/** What clients are sent of a durable batch. */
export interface Written {
  /** The cursor before the batch, and after it. */
  from: number;
  to: number;
  changes: ChangeSet;
  updates: readonly KeyUpdate[];
  events: LoggedEvent[];
}

interface StateOwner {
  /** There is something to write. */
  changed(): void;
  /** Memory is short, and the state equals the disk. The owner should close it and drop it. */
  unload(): void;
}

const MAX_BATCH_SIZE = 1024 * 1024;

/**
 * All of a hub's data. A change shows here at once and reaches the disk with the next `write`, so nothing read
 * from here may be sent before that. If the write fails, this object is discarded.
 */
export class State implements MemoryHolder, KindStorage {
  readonly epoch: string;
  readonly database: Database;
  readonly meter: MemoryMeter;
  readonly records: Records;
  readonly batch: Batch;
  readonly log: Log;
  readonly counters: Counters;
  readonly pendingDeletes: PendingDeletes;
  readonly receipts: Receipts;
  readonly sessions: Sessions;
  readonly results: Results;
  // The tables of the built-in kinds, which most actions use.
  readonly stores: Stores;
  readonly lists: Lists;
  readonly schedule: Schedule;
  readonly outbox: Outbox;
  readonly receivedOffsets: ReceivedOffsets;
  readonly #kinds: readonly StoredKind[];
  readonly #tables: unknown[];
  readonly #account: Account;
  /** A failed read may have left half a commit, such as an action's effects without its receipt. */
  #readFailure: { cause: unknown } | undefined;

  constructor(
    storage: HubStorage,
    readonly context: KindContext & { kinds: Kinds },
    private readonly memory: MemoryBudget,
    private readonly owner: StateOwner,
  ) {
    const { kinds, limits } = context;
    const database = this.database = new Database(storage);
    const account = this.#account = memory.open(this);
    this.epoch = database.epoch;
    this.meter = { add: (bytes) => account.add(bytes), makeRoom: () => memory.enforce(account) };
    const records = this.records = new Records(database, kinds.traits, this.meter, (cause) => {
      if (!this.batch.empty) this.#readFailure ??= { cause };
    });
    const batch = this.batch = new Batch(records, () => owner.changed());
    this.log = new Log(database, records, limits);
    this.counters = new Counters(records, batch);
    this.pendingDeletes = new PendingDeletes(records, batch, this.counters);
    this.receipts = new Receipts(records, batch, limits);
    this.sessions = new Sessions(records, batch, this.counters, this.receipts);
    this.results = new Results(records, batch, this.counters);
    this.#kinds = kinds.all;
    this.#tables = kinds.all.map((kind) => kind.open(this));
    this.stores = this.table(STORES);
    this.lists = this.table(LISTS);
    this.schedule = this.table(SCHEDULE).schedule;
    this.outbox = this.table(SCHEDULE).outbox;
    this.receivedOffsets = this.table(SCHEDULE).receivedOffsets;
    try {
      recover(this, kinds.all, this.receipts);
    } catch (error) {
      account.close();
      throw error;
    }
    batch.startAfter(this.log.head.seq);
  }

  /** True from the commit that destroys the hub until the hub has been erased. */
  get destroyed(): boolean {
    return this.counters.counts.destroyed === true;
  }

  /** Whether more work should wait for the next write. */
  get full(): boolean {
    return this.batch.size > MAX_BATCH_SIZE || !this.batch.empty && this.#tooMuchUnsaved;
  }

  table<Table>(kind: StoredKind<Table>): Table {
    return this.#tables[this.#kinds.indexOf(kind)] as Table;
  }

  /** Appends every change since the last call to the log, as one row. */
  write(): Written | undefined {
    const { batch, log } = this;
    if (this.#readFailure) throw this.#readFailure.cause;
    if (batch.empty) return;
    const from = log.head.seq;
    const changes = new ChangeSet();
    for (const kind of this.#kinds) changes.add(kind, kind.seal?.(this.table(kind)));
    const { entries, updates, events } = batch.seal();
    const to = batch.seq === from ? batch.nextCommit() : batch.seq;
    log.append({ seq: to, text: entries.join("\n") }, updates.length + events.length > 0);
    return { from, to, changes, updates, events };
  }

  /** Right after `write`: checkpoints, keeps to the memory budget, and trims. Returns whether it set a trim point. */
  compact(now: number): boolean {
    if (this.#tooMuchUnsaved) this.log.checkpoint();
    else this.log.checkpointIfWorthwhile(this.#kindWantsCheckpoint);
    this.memory.enforce(this.#account);
    return this.log.retain(now);
  }

  shrink(bytes: number): void {
    this.records.shrink(this.stores.history.shrink(bytes));
  }

  release(): void {
    if (this.batch.empty) this.owner.unload();
  }

  close(): void {
    this.#account.close();
  }

  get #kindWantsCheckpoint(): boolean {
    for (const kind of this.#kinds) if (kind.wantsCheckpoint?.(this.table(kind))) return true;
    return false;
  }

  /** Unsaved records cannot be evicted, so they may take only part of the budget. */
  get #tooMuchUnsaved(): boolean {
    return this.records.pinnedWeight > this.memory.bytes / 4;
  }
}
