import { dirname, join } from "node:path";
import { setImmediate } from "node:timers";
import type { FlushSteps } from "../hub/engine/host.ts";
import { type HubPage, listHubNames } from "../hub/lifecycle/directory.ts";
import type { HubStorage } from "../hub/storage/sql.ts";
import { checkFormat, createSharedTables, FORMAT } from "../hub/storage/tables.ts";
import { DiskReserve } from "./disk_reserve.ts";
import { SharedJournal } from "./journal.ts";
import { deleteSlice } from "./orphans.ts";
import { Sqlite, type SqliteDriver } from "./sqlite.ts";
import type { ScheduleTurn } from "./turns.ts";
import { Wiper } from "./wiper.ts";

const OWN_TABLES = [
  // @backcompat 0.1.0: `file` stands in for `name` for a migrated hub whose file name had a hash.
  `CREATE TABLE uplink_hubs (hub INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT UNIQUE, file TEXT UNIQUE,
    alarm INTEGER, settled INTEGER NOT NULL DEFAULT 0)`,
  "CREATE INDEX uplink_alarms ON uplink_hubs (alarm) WHERE alarm IS NOT NULL",
  "CREATE TABLE uplink_journal (turn INTEGER PRIMARY KEY, text TEXT NOT NULL)",
];

/** A row of `uplink_hubs` with this `file` is no hub, but says that a destroyed one must still be wiped. */
const WIPE_PENDING = "wipe";

/** A hub whose row is damaged is listed, so that it can be found and destroyed. */
const LISTED = `(SELECT name FROM uplink_hubs CROSS JOIN uplink_meta USING (hub)
  WHERE CASE WHEN json_valid(state) THEN json_extract(state, '$.listed') ELSE 1 END)`;

/** Free pages are given back to the disk once they are this many, and a quarter of the file. */
const MIN_FREE_PAGES = 4096;
/** This many free pages stay, as the log and the journal would soon need them again. */
const SPARE_PAGES = 1024;
const PAGES_AT_ONCE = 256;

export interface DatabaseOptions {
  /** By default turns follow each other without a pause, which is what the test kit waits for. */
  scheduleTurn?: ScheduleTurn;
  /** @backcompat 0.1.0: names the file that a hub had then. */
  fileOf?(name: string): string;
}

/** One database for all the hubs of a process, so that a turn costs one sync however many took part. */
export class SharedDatabase {
  readonly sql: Sqlite;
  /** A database in memory has neither. */
  readonly wiper: Wiper | undefined;
  readonly reserve: DiskReserve | undefined;
  readonly #journal: SharedJournal;
  #flushes: FlushSteps[] = [];
  #open = true;
  #onFailure = (): void => {};
  #onError: (error: unknown) => void = console.error;

  constructor(driver: SqliteDriver, path: string, private readonly options: DatabaseOptions = {}) {
    const sql = this.sql = new Sqlite(driver, path, () => this.#isolate(() => this.reserve?.diskIsFull()));
    this.#journal = new SharedJournal(sql, (error) => this.report(error));
    try {
      const format = sql.pragma("user_version");
      checkFormat(format);
      if (format === 0) sql.transaction(() => this.#create());
    } catch (error) {
      sql.close();
      throw error;
    }
    if (path === ":memory:") return;
    this.wiper = new Wiper(path, sql);
    this.reserve = new DiskReserve(join(dirname(path), "uplink.reserve"), sql);
  }

  /** Identifies the latest request for a wipe, if one is still open. */
  get wipeRequest(): number | undefined {
    return this.sql.all<{ hub: number }>("SELECT hub FROM uplink_hubs WHERE file = ?", WIPE_PENDING)[0]?.hub;
  }

  get worthShrinking(): boolean {
    const { sql } = this;
    const threshold = Math.max(MIN_FREE_PAGES, sql.pragma("page_count") / 4);
    return sql.pragma("auto_vacuum") !== 0 && sql.pragma("freelist_count") >= threshold;
  }

  storage(name: string): HubStorage {
    const { sql } = this;
    return {
      sql,
      journal: this.#journal,
      find: () => this.#find(name) ?? this.#findByFile(name),
      create: () => {
        sql.run("INSERT INTO uplink_hubs (name) VALUES (?)", name);
        return this.#find(name)!;
      },
    };
  }

  list(page: HubPage): string[] {
    return listHubNames(this.sql, LISTED, page);
  }

  /** Runs `work` in a commit of its own, between turns. */
  transact(work: () => void): void {
    const failure = this.#commit(work);
    if (failure) throw failure.cause;
  }

  /** Call within the transaction that erases a hub, so that the request survives a crash. */
  requestWipe(): void {
    if (this.wiper) this.sql.run("INSERT OR REPLACE INTO uplink_hubs (file) VALUES (?)", WIPE_PENDING);
  }

  endWipe(request: number): void {
    this.transact(() => this.sql.run("DELETE FROM uplink_hubs WHERE hub = ?", request));
  }

  /** Makes an orphan of a hub, within a transaction, and deletes a slice of its rows. Returns whether that was all. */
  erase(hub: number): boolean {
    this.#journal.discard(hub);
    this.sql.run("UPDATE uplink_hubs SET name = NULL, file = NULL, alarm = NULL WHERE hub = ?", hub);
    let gone = false;
    try {
      this.sql.transaction(() => gone = deleteSlice(this.sql, hub));
    } catch {
      // The cleaner tries again, and reports what it meets.
    }
    return gone;
  }

  /** Deletes a slice of an orphan's rows, in a commit of its own. Returns whether the orphan is gone. */
  deleteSlice(hub: number): boolean {
    let gone = false;
    this.reserve?.lend();
    this.transact(() => gone = deleteSlice(this.sql, hub));
    return gone;
  }

  /** Gives some free pages back to the disk. Returns whether that is done. */
  shrink(): boolean {
    const surplus = this.sql.pragma("freelist_count") - SPARE_PAGES;
    if (surplus > 0) this.sql.shrink(PAGES_AT_ONCE);
    // The file gets smaller only when the write-ahead log is copied into it.
    else this.sql.checkpoint();
    return surplus <= 0;
  }

  /** `listener` is called after a failed commit, to drop what it has cached. */
  onFailure(listener: () => void): void {
    this.#onFailure = listener;
  }

  /** `listener` gets the errors that no single hub is told of. */
  onError(listener: (error: unknown) => void): void {
    this.#onError = listener;
  }

  report(error: unknown): void {
    this.#onError(error);
  }

  endTurn(flush: FlushSteps): void {
    if (this.#flushes.push(flush) > 1) return;
    (this.options.scheduleTurn ?? setImmediate)(() => this.#runFlushes());
  }

  /** Moves the journal's rows to the logs, where they can be trimmed. */
  async emptyJournal(): Promise<void> {
    if (this.#journal.empty) return;
    this.#journal.requestMove();
    while (this.#open && this.#journal.moving) {
      const failure = await new Promise<{ cause: unknown } | undefined>((finish) =>
        this.endTurn({ write() {}, finish })
      );
      if (failure) throw failure.cause;
    }
  }

  /** Called every few seconds. */
  tick(): void {
    this.#isolate(() => this.reserve?.renew());
    this.emptyJournal().catch((error) => this.report(error));
  }

  close(): void {
    this.#open = false;
    this.#isolate(() => this.reserve?.close());
    this.#isolate(() => {
      if (!this.#journal.empty) this.#journal.requestMove();
      while (this.#journal.moving) this.transact(() => this.#journal.write());
    });
    this.sql.close();
    this.wiper?.close();
  }

  #create(): void {
    createSharedTables(this.sql);
    for (const statement of OWN_TABLES) this.sql.run(statement);
    this.sql.run(`PRAGMA user_version = ${FORMAT}`);
  }

  #find(name: string): number | undefined {
    return this.sql.all<{ hub: number }>("SELECT hub FROM uplink_hubs WHERE name = ?", name)[0]?.hub;
  }

  /** @backcompat 0.1.0: gives a migrated hub its name back when that name is first used. */
  #findByFile(name: string): number | undefined {
    const file = this.options.fileOf?.(name) ?? null;
    const [row] = this.sql.all<{ hub: number }>("SELECT hub FROM uplink_hubs WHERE file = ?", file);
    if (row) this.sql.run("UPDATE uplink_hubs SET name = ? WHERE hub = ?", name, row.hub);
    return row?.hub;
  }

  #runFlushes(): void {
    const flushes = this.#flushes;
    this.#flushes = [];
    // A hub whose `write` throws has appended nothing, so it fails alone.
    const failures = new Map<FlushSteps, { cause: unknown }>();
    const failure = this.#commit(() => {
      for (const flush of flushes) {
        try {
          flush.write();
        } catch (cause) {
          failures.set(flush, { cause });
        }
      }
      if (this.#open) this.#journal.write();
    });
    for (const flush of flushes) flush.finish(failure ?? failures.get(flush));
    if (this.#open && this.#journal.moving) {
      this.endTurn({ write() {}, finish: (failure) => failure && this.report(failure.cause) });
    }
  }

  #isolate(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.report(error);
    }
  }

  #commit(work: () => void): { cause: unknown } | undefined {
    try {
      if (this.reserve?.capped) this.reserve.renew();
      this.sql.transaction(work);
    } catch (cause) {
      this.#journal.forget();
      this.#onFailure();
      return { cause };
    }
  }
}
