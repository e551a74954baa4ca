import { withDeadline } from "../common/clock.ts";
import type { StorageAdmin } from "../hub/lifecycle/storage_admin.ts";
import type { HubStorage, Sql, SqlValue } from "../hub/storage/sql.ts";
import { createOwnTables, TABLES } from "../hub/storage/tables.ts";
import type { ObjectHost } from "./object_host.ts";
import { DIRECTORY, type StubOf } from "./stubs.ts";

const DIRECTORY_MS = 5000;

/** An import fills a second set of tables, by the same statements. */
export function staged(query: string): string {
  return query.replaceAll("uplink_", "uplink_staged_");
}

/** A Durable Object's storage as a whole. */
export class ObjectStorageAdmin implements StorageAdmin {
  readonly #sql: Sql;
  #lastTold: Promise<unknown> = Promise.resolve();

  constructor(private readonly host: ObjectHost, private readonly stubOf: StubOf) {
    this.#sql = host.storage.sql;
  }

  /** One at a time, as calls are only in order on one stub. */
  readonly directory = (listed: boolean): Promise<void> => {
    const { clock, name } = this.host;
    const late = (): Error => new Error(`The directory did not answer within ${DIRECTORY_MS} ms`);
    const told = this.#lastTold.then(() =>
      withDeadline(clock, this.stubOf(DIRECTORY).setListed(name, listed), DIRECTORY_MS, late)
    );
    this.#lastTold = told.catch(() => {});
    return told;
  };

  erase(): Promise<void> {
    return this.host.deleteAll();
  }

  stage(): HubStorage {
    const own = this.#sql;
    const sql: Sql = {
      run: (query, ...params) => own.run(staged(query), ...params),
      all: <Row>(query: string, ...params: SqlValue[]) => own.all<Row>(staged(query), ...params),
      transaction: own.transaction,
    };
    this.#dropStaged();
    let hub: number | undefined;
    return { sql, name: this.host.name, find: () => hub, create: () => (createOwnTables(sql), hub = 0) };
  }

  promote(): void {
    this.#sql.transaction(() => {
      for (const table of Object.keys(TABLES)) {
        this.#sql.run(`DROP TABLE IF EXISTS ${table}`);
        this.#sql.run(`ALTER TABLE ${staged(table)} RENAME TO ${table}`);
      }
    });
    this.host.alarm.set(this.host.clock.now());
  }

  async unstage(): Promise<void> {
    if (!this.#has(staged("uplink_meta"))) return;
    // Dropped tables leave a database that is billed.
    if (this.#has("uplink_meta")) this.#dropStaged();
    else await this.erase();
  }

  #has(table: string): boolean {
    return this.#sql.all("SELECT 1 FROM sqlite_master WHERE name = ?", table).length > 0;
  }

  #dropStaged(): void {
    for (const table of Object.keys(TABLES)) this.#sql.run(`DROP TABLE IF EXISTS ${staged(table)}`);
  }
}
