import type { Limits } from "../../app/limits.ts";
import { Batch, type LoggedEvent } from "./batch.ts";
import { Database } from "./database.ts";
import { History } from "./history.ts";
import { type ListChange, Lists } from "./lists.ts";
import { Litter } from "./litter.ts";
import { Log } from "./log.ts";
import type { Account, Holder, MemoryBudget } from "./memory.ts";
import { Marks, Outbox } from "./post.ts";
import { Receipts } from "./receipts.ts";
import { Records } from "./records.ts";
import { recover } from "./recover.ts";
import { Results } from "./results.ts";
import { Schedule } from "./schedule.ts";
import { Sessions } from "./sessions.ts";
import type { Shelf } from "./sql.ts";
import { Stores, type StoreUpdate } from "./stores.ts";
import { Tally } from "./tally.ts";

/** The part of a durable batch that clients are to hear of. */
export interface Written {
  /** The cursor before it, and after. */
  from: number;
  to: number;
  updates: StoreUpdate[];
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
  readonly tally: Tally;
  readonly stores: Stores;
  readonly litter: Litter;
  readonly lists: Lists;
  readonly receipts: Receipts;
  readonly sessions: Sessions;
  readonly results: Results;
  readonly schedule: Schedule;
  readonly outbox: Outbox;
  readonly marks: Marks;
  readonly #history: History;
  readonly #account: Account;
  /** A failed read may have cut a commit short, as between an action's effects and its receipt. */
  #torn: { cause: unknown } | undefined;

  constructor(
    shelf: Shelf,
    { name, limits }: { name: string; limits: Limits },
    private readonly memory: MemoryBudget,
    private readonly keeper: Keeper,
  ) {
    const database = this.database = new Database(shelf);
    const account = this.#account = memory.open(this);
    const add = (bytes: number): void => account.add(bytes);
    const scales = { add, makeRoom: () => memory.enforce(account) };
    const records = this.records = new Records(database, scales, (cause) => {
      if (!this.batch.empty) this.#torn ??= { cause };
    });
    const batch = this.batch = new Batch(records, () => keeper.changed());
    this.epoch = database.epoch;
    this.log = new Log(database, records, limits);
    this.tally = new Tally(records, batch);
    this.#history = new History(add);
    this.stores = new Stores(records, batch, this.tally, this.#history);
    this.litter = new Litter(records, batch, this.tally);
    this.lists = new Lists(records, batch, this.litter);
    this.receipts = new Receipts(records, batch, limits);
    this.sessions = new Sessions(records, batch, this.tally, this.receipts);
    this.results = new Results(records, batch, this.tally);
    this.schedule = new Schedule(records, batch, this.epoch, name);
    this.outbox = new Outbox(records, batch, this.log);
    this.marks = new Marks(records, batch);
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
