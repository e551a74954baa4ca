import { setImmediate } from "node:timers";
import type { FlushSteps } from "../hub/engine/host.ts";
import { type HubPage, listHubNames } from "../hub/lifecycle/directory.ts";
import type { HubStorage } from "../hub/storage/sql.ts";
import { checkFormat, createSharedTables, FORMAT, TABLES } from "../hub/storage/tables.ts";
import { SharedJournal } from "./journal.ts";
import { Sqlite, type SqliteDriver } from "./sqlite.ts";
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

const LISTED = `(SELECT name FROM uplink_hubs CROSS JOIN uplink_meta USING (hub)
  WHERE json_extract(state, '$.listed'))`;

/** One database for all the hubs of a process, so that a turn costs one sync however many took part. */
export class SharedDatabase {
  readonly sql: Sqlite;
  readonly #journal: SharedJournal;
  readonly #wiper: Wiper | undefined;
  #flushes: FlushSteps[] = [];
  #open = true;
  #onFailure = (): void => {};

  /** @backcompat 0.1.0: `fileOf` names the file that a hub had then. */
  constructor(driver: SqliteDriver, path: string, private readonly fileOf?: (name: string) => string) {
    const sql = this.sql = new Sqlite(driver, path);
    this.#journal = new SharedJournal(sql);
    const emptyJournal = (): void => this.transact(() => this.#journal.moveAllToLogs());
    this.#wiper = path === ":memory:" ? undefined : new Wiper(path, sql, emptyJournal);
    try {
      const [{ user_version: format }] = sql.all<{ user_version: number }>("PRAGMA user_version");
      checkFormat(format);
      if (format === 0) sql.transaction(() => this.#create());
      // Remove the rows of imports that a crash cut short.
      const staged = sql.all<{ hub: number }>(
        "SELECT hub FROM uplink_hubs WHERE name IS NULL AND file IS NULL",
      );
      for (const { hub } of staged) this.transact(() => this.erase(hub));
    } catch (error) {
      sql.close();
      throw error;
    }
    this.wipe();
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
    if (this.#wiper) this.sql.run("INSERT OR REPLACE INTO uplink_hubs (file) VALUES (?)", WIPE_PENDING);
  }

  /** Clears what erased hubs left in the journal, the write-ahead log and the pages. `emptyJournal` retries it. */
  async wipe(): Promise<{ cause: unknown } | undefined> {
    try {
      const [pending] = this.sql.all<{ hub: number }>(
        "SELECT hub FROM uplink_hubs WHERE file = ?",
        WIPE_PENDING,
      );
      const outcome = pending && await this.#wiper!.wipe();
      if (outcome === "done") this.sql.run("DELETE FROM uplink_hubs WHERE hub = ?", pending.hub);
      return typeof outcome === "object" ? outcome : undefined;
    } catch (cause) {
      return { cause };
    }
  }

  /** Call within a transaction. From then on, the rows that the hub has in the journal are ignored. */
  erase(hub: number): void {
    this.#journal.moveToLog(hub);
    for (const table of [...Object.keys(TABLES), "uplink_hubs"]) {
      this.sql.run(`DELETE FROM ${table} WHERE hub = ?`, hub);
    }
  }

  /** `listener` is called after a failed commit, to drop what it has cached. */
  onFailure(listener: () => void): void {
    this.#onFailure = listener;
  }

  endTurn(flush: FlushSteps): void {
    if (this.#flushes.push(flush) === 1) setImmediate(() => this.#runFlushes());
  }

  /** Moves the journal to the logs, where it can be trimmed, and retries a pending wipe. */
  emptyJournal(): void {
    this.#commit(() => this.#journal.empty || this.#journal.moveAllToLogs());
    if (this.#open && !this.#wiper?.busy) this.wipe();
  }

  close(): void {
    this.#open = false;
    this.emptyJournal();
    this.sql.close();
    this.#wiper?.close();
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
    const file = this.fileOf?.(name) ?? null;
    const [row] = this.sql.all<{ hub: number }>("SELECT hub FROM uplink_hubs WHERE file = ?", file);
    if (row) this.sql.run("UPDATE uplink_hubs SET name = ? WHERE hub = ?", name, row.hub);
    return row?.hub;
  }

  #runFlushes(): void {
    const flushes = this.#flushes;
    this.#flushes = [];
    // A hub whose `write` throws has either appended nothing, or has failed the whole transaction.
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
  }

  #commit(work: () => void): { cause: unknown } | undefined {
    try {
      this.sql.transaction(work);
    } catch (cause) {
      this.#journal.forget();
      this.#onFailure();
      return { cause };
    }
  }
}
