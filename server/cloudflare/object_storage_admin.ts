import { withDeadline } from "../common/clock.ts";
import type { StorageAdmin } from "../hub/lifecycle/storage_admin.ts";
import type { HubStorage, Sql, SqlValue } from "../hub/storage/sql.ts";
import { createOwnTables, hasTable, TABLES } from "../hub/storage/tables.ts";
import type { ObjectHost } from "./object_host.ts";
import type { ObjectState } from "./platform.ts";
import { DIRECTORY, type StubOf } from "./stubs.ts";

const DIRECTORY_MS = 5000;

/** Renames the tables in a query to the second set of tables, which an import fills. */
export function staged(query: string): string {
  return query.replaceAll("uplink_", "uplink_staged_");
}

export class ObjectStorageAdmin implements StorageAdmin {
  readonly #sql: Sql;
  #lastUpdate: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly host: ObjectHost,
    private readonly state: ObjectState,
    private readonly stubOf: StubOf,
  ) {
    this.#sql = host.storage.sql;
  }

  /** One update at a time, as each uses a new stub, and only calls on the same stub keep their order. */
  readonly directory = (listed: boolean): Promise<void> => {
    const { clock, name } = this.host;
    const onTimeout = (): Error => new Error(`The directory did not answer within ${DIRECTORY_MS} ms`);
    const update = this.#lastUpdate.then(() =>
      withDeadline(clock, this.stubOf(DIRECTORY).setListed(name, listed), DIRECTORY_MS, onTimeout)
    );
    this.#lastUpdate = update.catch(() => {});
    return update;
  };

  /** Only `deleteAll` ends the billing. With an older compatibility date it leaves the alarm set. */
  async erase(): Promise<void> {
    await this.state.storage.deleteAll();
    await this.host.alarm.delete();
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
    return { sql, name: this.host.name, find: () => hub, create: () => hub = createOwnTables(sql) };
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
    if (!hasTable(this.#sql, staged("uplink_meta"))) return;
    // An object with no tables is still billed, so erase it if it has nothing else.
    if (hasTable(this.#sql, "uplink_meta")) this.#dropStaged();
    else await this.erase();
  }

  #dropStaged(): void {
    for (const table of Object.keys(TABLES)) this.#sql.run(`DROP TABLE IF EXISTS ${staged(table)}`);
  }
}
