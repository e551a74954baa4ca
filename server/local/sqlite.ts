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
  "journal_mode = WAL",
  // Every commit is synced, so that an acknowledged write also outlives a power cut. macOS needs both.
  "synchronous = FULL",
  "fullfsync = ON",
  "journal_size_limit = 8388608",
  // What is deleted must not stay readable in the file's free pages.
  "secure_delete = ON",
];

/** More failures than this in one commit are no single hub's, and fail all of it. */
const MAX_ROLLBACKS = 100;
/** A commit keeps its writes only up to about this many characters. After that, any failure fails all of it. */
const MAX_KEPT_SIZE = 32 * 1024 * 1024;
const WRITE_OVERHEAD = 64;
const MAX_PAGE_COUNT = 2 ** 32 - 2;

/** A commit that is being gathered. Its first write begins the transaction. */
interface Commit {
  readonly writes: [query: string, params: SqlValue[]][];
  size: number;
  begun: boolean;
  /** How many nested transactions are open. */
  depth: number;
  rollbacks: number;
  /** Set once nothing of the commit can be saved. */
  failure?: { cause: unknown };
}

/** A SQLite database, whose writes can be gathered into one commit. */
export class Sqlite implements Sql {
  readonly #database: SqliteConnection;
  readonly #statements = new Map<string, Statement>();
  #commit: Commit | undefined;
  #foundDiskFull = false;

  /** `onDiskFull` is called after each commit in which a write found no room. */
  constructor(Driver: SqliteDriver, path: string, private readonly onDiskFull?: () => void) {
    const database = this.#database = new Driver(path);
    try {
      database.exec(`PRAGMA ${BUSY_TIMEOUT}`);
      // Lets the file shrink. It can be chosen only while the file is empty.
      if (this.pragma("page_count") === 0) database.exec("PRAGMA auto_vacuum = INCREMENTAL");
      for (const setting of SETTINGS) database.exec(`PRAGMA ${setting}`);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  run(query: string, ...params: SqlValue[]): void {
    const commit = this.#commit;
    if (!commit) return void this.#prepare(query).run(...params);
    if (commit.failure) throw commit.failure.cause;
    try {
      if (!commit.begun) this.#prepare("BEGIN IMMEDIATE").run();
      commit.begun = true;
      this.#prepare(query).run(...params);
      commit.size += WRITE_OVERHEAD;
      for (const param of params) if (typeof param === "string") commit.size += param.length;
      if (commit.size <= MAX_KEPT_SIZE) commit.writes.push([query, params]);
    } catch (cause) {
      this.#noteFailure(cause);
      if (commit.depth === 0 || !commit.begun) commit.failure = { cause };
      throw cause;
    }
  }

  all<Row>(query: string, ...params: SqlValue[]): Row[] {
    try {
      return this.#prepare(query).all(...params) as Row[];
    } catch (cause) {
      if (this.#commit) this.#rollBackTo(this.#commit, this.#commit.writes.length, cause);
      throw cause;
    }
  }

  /** A nested transaction commits with the outer one. If it fails, the outer one goes on without its writes. */
  transaction(work: () => void): void {
    const commit = this.#commit;
    if (!commit) return this.#gather(work);
    if (commit.failure) throw commit.failure.cause;
    const before = commit.writes.length;
    commit.depth++;
    try {
      work();
    } catch (cause) {
      this.#rollBackTo(commit, before, cause);
      throw cause;
    } finally {
      commit.depth--;
    }
  }

  /** For the last write of a transaction. If it is also the first, no BEGIN and COMMIT are needed. */
  runLast(query: string, ...params: SqlValue[]): void {
    if (this.#commit?.begun || this.#commit?.failure) return this.run(query, ...params);
    this.#prepare(query).run(...params);
  }

  pragma(name: string): number {
    return this.all<Record<string, number>>(`PRAGMA ${name}`)[0][name];
  }

  /** Copies the write-ahead log into the file, so that the log's room can be used again. */
  checkpoint(): void {
    this.#database.exec("PRAGMA wal_checkpoint(PASSIVE)");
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

  /** Makes a write fail, as on a full disk, if it would take the file more than `pages` beyond its size now. */
  limitGrowth(pages: number): void {
    const most = Math.min(this.pragma("page_count") + pages, MAX_PAGE_COUNT);
    this.#database.exec(`PRAGMA max_page_count = ${most}`);
  }

  /** Takes up to `pages` free pages out of the file. */
  shrink(pages: number): void {
    // It takes out one page for each row that is read.
    this.all(`PRAGMA incremental_vacuum(${pages})`);
  }

  close(): void {
    this.#statements.clear();
    this.#database.close();
  }

  #gather(work: () => void): void {
    const commit: Commit = this.#commit = { writes: [], size: 0, begun: false, depth: 0, rollbacks: 0 };
    try {
      work();
      if (commit.failure) throw commit.failure.cause;
      if (commit.begun) this.#prepare("COMMIT").run();
    } catch (error) {
      this.#noteFailure(error);
      if (commit.begun) this.#rollBack();
      throw error;
    } finally {
      this.#commit = undefined;
      if (this.#foundDiskFull) {
        this.#foundDiskFull = false;
        this.onDiskFull?.();
      }
    }
  }

  /**
   * Starts the transaction again with its first `count` writes. A savepoint would not do: SQLite refuses to commit
   * a transaction that has met a damaged page, and may end one that has met a full disk.
   */
  #rollBackTo(commit: Commit, count: number, cause: unknown): void {
    if (!commit.begun || commit.failure) return;
    const kept = commit.writes.splice(0).slice(0, count);
    try {
      if (++commit.rollbacks > MAX_ROLLBACKS || commit.size > MAX_KEPT_SIZE) throw cause;
      this.#rollBack();
      commit.begun = false;
      commit.size = 0;
      for (const [query, params] of kept) this.run(query, ...params);
    } catch (cause) {
      commit.failure = { cause };
    }
  }

  #rollBack(): void {
    // After a full disk SQLite may have rolled back by itself.
    if (this.#database.isTransaction) this.#prepare("ROLLBACK").run();
  }

  #noteFailure(error: unknown): void {
    this.#foundDiskFull ||= error instanceof Error && error.message.includes("database or disk is full");
  }

  #prepare(query: string): Statement {
    let statement = this.#statements.get(query);
    if (!statement) this.#statements.set(query, statement = this.#database.prepare(query));
    return statement;
  }
}
