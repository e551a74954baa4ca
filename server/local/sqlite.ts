import type { Sql, SqlValue } from "../hub/storage/sql.ts";

/** The part of a runtime's SQLite that is used. `DatabaseSync` of node:sqlite fits. */
export type SqliteDriver = new (path: string) => SqliteConnection;

export interface SqliteConnection {
  readonly isTransaction: boolean;
  exec(query: string): void;
  prepare(query: string): Statement;
  close(): void;
}

interface Statement {
  run(...params: SqlValue[]): unknown;
  all(...params: SqlValue[]): unknown[];
  iterate(): Iterable<unknown>;
}

/** Another program, such as a backup that is being closed, may hold a lock for a moment. */
const BUSY_TIMEOUT = "busy_timeout = 2000";

const SETTINGS = [
  BUSY_TIMEOUT,
  "journal_mode = WAL",
  // Every commit is synced, so that an acknowledged write also outlives a power cut. macOS needs both.
  "synchronous = FULL",
  "fullfsync = ON",
  "journal_size_limit = 8388608",
  // What is deleted must not stay readable in the file's free pages.
  "secure_delete = ON",
];

/** A SQLite database, whose writes can be gathered into one commit. */
export class Sqlite implements Sql {
  readonly #database: SqliteConnection;
  readonly #statements = new Map<string, Statement>();
  /** In `gathering`, the first write begins a transaction, and the mode becomes `begun`. */
  #mode: "direct" | "gathering" | "begun" = "direct";
  #failure: { cause: unknown } | undefined;

  constructor(Driver: SqliteDriver, path: string) {
    this.#database = new Driver(path);
    try {
      for (const setting of SETTINGS) this.#database.exec(`PRAGMA ${setting}`);
    } catch (error) {
      this.#database.close();
      throw error;
    }
  }

  run(query: string, ...params: SqlValue[]): void {
    if (this.#mode === "direct") return void this.#prepare(query).run(...params);
    this.transaction(() => {
      if (this.#mode === "gathering") this.#prepare("BEGIN IMMEDIATE").run();
      this.#mode = "begun";
      this.#prepare(query).run(...params);
    });
  }

  all<Row>(query: string, ...params: SqlValue[]): Row[] {
    return this.#prepare(query).all(...params) as Row[];
  }

  /** A nested transaction is part of the outer one, which fails with it even if the error is caught. */
  transaction(work: () => void): void {
    if (this.#mode === "direct") return this.#gather(work);
    if (this.#failure) throw this.#failure.cause;
    try {
      work();
    } catch (cause) {
      this.#failure ??= { cause };
      throw cause;
    }
  }

  /** For the last write of a transaction. If it is also the first, no BEGIN and COMMIT are needed. */
  runLast(query: string, ...params: SqlValue[]): void {
    if (this.#mode !== "gathering" || this.#failure) return this.run(query, ...params);
    this.#prepare(query).run(...params);
  }

  /** Empties the write-ahead log, which holds old pages, unless a reader still needs them. */
  truncateLog(): void {
    this.#database.exec("PRAGMA busy_timeout = 0");
    try {
      this.#database.exec("PRAGMA wal_checkpoint(TRUNCATE)");
    } finally {
      this.#database.exec(`PRAGMA ${BUSY_TIMEOUT}`);
    }
  }

  close(): void {
    this.#statements.clear();
    this.#database.close();
  }

  #gather(work: () => void): void {
    this.#mode = "gathering";
    try {
      work();
      if (this.#failure) throw this.#failure.cause;
      if (this.#database.isTransaction) this.#prepare("COMMIT").run();
    } catch (error) {
      // After a full disk SQLite has rolled back by itself.
      if (this.#database.isTransaction) this.#prepare("ROLLBACK").run();
      throw error;
    } finally {
      this.#mode = "direct";
      this.#failure = undefined;
    }
  }

  #prepare(query: string): Statement {
    let statement = this.#statements.get(query);
    if (!statement) this.#statements.set(query, statement = this.#database.prepare(query));
    return statement;
  }
}
