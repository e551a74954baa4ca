import { DatabaseSync, type StatementSync } from "node:sqlite";
import type { Sql, SqlValue } from "../hub/host.ts";

/** One hub's file. It opens on first use, and again after `close`. */
export class SqliteFile implements Sql {
  #database: DatabaseSync | undefined;
  readonly #statements = new Map<string, StatementSync>();

  constructor(private readonly path: string, private readonly onOpen: () => void) {}

  get open(): boolean {
    return this.#database !== undefined;
  }

  run(query: string, ...params: SqlValue[]): void {
    this.#prepare(query).run(...params);
  }

  all<Row>(query: string, ...params: SqlValue[]): Row[] {
    return this.#prepare(query).all(...params) as Row[];
  }

  transaction(work: () => void): void {
    this.run("BEGIN IMMEDIATE");
    try {
      work();
      this.run("COMMIT");
    } catch (error) {
      // After a full disk SQLite has rolled back by itself.
      if (this.#database!.isTransaction) this.run("ROLLBACK");
      throw error;
    }
  }

  close(): void {
    this.#statements.clear();
    this.#database?.close();
    this.#database = undefined;
  }

  #prepare(query: string): StatementSync {
    let statement = this.#statements.get(query);
    if (!statement) this.#statements.set(query, statement = (this.#database ?? this.#open()).prepare(query));
    return statement;
  }

  #open(): DatabaseSync {
    const database = new DatabaseSync(this.path);
    try {
      // FULL syncs every commit, so that an acknowledged write also outlives a power cut.
      database.exec(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 4194304",
      );
    } catch (error) {
      database.close();
      throw error;
    }
    this.#database = database;
    this.onOpen();
    return database;
  }
}
