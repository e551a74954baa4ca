import type { Limits } from "../../app/limits.ts";
import { Batch, type LoggedEvent } from "../storage/batch.ts";
import { Database } from "../storage/database.ts";
import { History } from "../kinds/stores/history.ts";
import { type ListChange, Lists } from "../kinds/lists/lists.ts";
import { PendingDeletes } from "../storage/pending_deletes.ts";
import { Log } from "../storage/log.ts";
import type { Account, Holder, MemoryBudget } from "../storage/memory.ts";
import { Outbox, ReceivedOffsets } from "../kinds/schedule/hub_messages.ts";
import { Receipts } from "../storage/receipts.ts";
import { Records } from "../storage/records.ts";
import { recover } from "../storage/recover.ts";
import { Results } from "../storage/results.ts";
import { Schedule } from "../kinds/schedule/schedule.ts";
import { Sessions } from "../storage/sessions.ts";
import type { HubStorage } from "../storage/sql.ts";
import { type KeyUpdate, Stores } from "../kinds/stores/stores.ts";
import { Counters } from "../storage/counters.ts";

/** The part of a durable batch that clients are to hear of. */
export interface Written {
  /** The cursor before it, and after. */
  from: number;
  to: number;
  updates: KeyUpdate[];
  lists: readonly ListChange[];
  events: LoggedEvent[];
}

/** Whoever keeps a state, and writes it. */
export interface Keeper {
  /** There is something to write. */
  changed(): void;
  /** Asks it to forget a state that equals the disk, and to close it. */
  forget(): void;
}

const MAX_BATCH_SIZE = 1024 * 1024;

/**
 * All that a hub keeps. Changes show here at once and reach the disk with the next `write`, so nothing
 * read from here may leave before that. If the write fails, this object is thrown away.
 */
export class State implements Holder {
  readonly epoch: string;
  readonly database: Database;
  readonly records: Records;
  readonly batch: Batch;
  readonly log: Log;
  readonly counters: Counters;
  readonly stores: Stores;
  readonly pendingDeletes: PendingDeletes;
  readonly lists: Lists;
  readonly receipts: Receipts;
  readonly sessions: Sessions;
  readonly results: Results;
  readonly schedule: Schedule;
  readonly outbox: Outbox;
  readonly receivedOffsets: ReceivedOffsets;
  readonly #history: History;
  readonly #account: Account;
  /** A failed read may have cut a commit short, as between an action's effects and its receipt. */
  #torn: { cause: unknown } | undefined;

  constructor(
    storage: HubStorage,
    { name, limits }: { name: string; limits: Limits },
    private readonly memory: MemoryBudget,
    private readonly keeper: Keeper,
  ) {
    const database = this.database = new Database(storage);
    const account = this.#account = memory.open(this);
    const add = (bytes: number): void => account.add(bytes);
    const meter = { add, makeRoom: () => memory.enforce(account) };
    const records = this.records = new Records(database, meter, (cause) => {
      if (!this.batch.empty) this.#torn ??= { cause };
    });
    const batch = this.batch = new Batch(records, () => keeper.changed());
    this.epoch = database.epoch;
    this.log = new Log(database, records, limits);
    this.counters = new Counters(records, batch);
    this.#history = new History(add);
    this.stores = new Stores(records, batch, this.counters, this.#history);
    this.pendingDeletes = new PendingDeletes(records, batch, this.counters);
    this.lists = new Lists(records, batch, this.pendingDeletes);
    this.receipts = new Receipts(records, batch, limits);
    this.sessions = new Sessions(records, batch, this.counters, this.receipts);
    this.results = new Results(records, batch, this.counters);
    this.schedule = new Schedule(records, batch, this.epoch, name);
    this.outbox = new Outbox(records, batch, this.log);
    this.receivedOffsets = new ReceivedOffsets(records, batch);
    try {
      recover(database, this.log, records, this.receipts);
    } catch (error) {
      account.close();
      throw error;
    }
    batch.startAfter(this.log.head.seq);
  }

  /** Whether more should wait for the next write. */
  get full(): boolean {
    return this.batch.size > MAX_BATCH_SIZE || !this.batch.empty && this.#heavy;
  }

  /** Appends every change since the last call to the log, as one row. */
  write(): Written | undefined {
    const { batch, log } = this;
    if (this.#torn) throw this.#torn.cause;
    if (batch.empty) return;
    const from = log.head.seq;
    const updates = this.stores.seal(from);
    const lists = this.lists.seal();
    const { lines, events } = batch.seal();
    const to = batch.seq === from ? batch.nextCommit() : batch.seq;
    log.append({ seq: to, text: lines.join("\n") }, updates.length + events.length > 0);
    return { from, to, updates, lists, events };
  }

  /** Right after `write`: checkpoints, trims, and keeps to the budget. Returns whether it marked the log. */
  tidy(now: number): boolean {
    if (this.#heavy) this.log.checkpoint();
    else this.log.checkpointIfWorthwhile(this.schedule.crowdedAt);
    this.memory.enforce(this.#account);
    return this.log.retain(now);
  }

  shrink(bytes: number): void {
    this.records.shrink(this.#history.shrink(bytes));
  }

  release(): void {
    if (this.batch.empty) this.keeper.forget();
  }

  close(): void {
    this.#account.close();
  }

  /** Changed records cannot be dropped, so they may take only part of the budget. */
  get #heavy(): boolean {
    return this.records.pinnedWeight > this.memory.bytes / 4;
  }
}
