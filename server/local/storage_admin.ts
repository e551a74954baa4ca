import type { Clock } from "../common/clock.ts";
import type { StorageAdmin } from "../hub/lifecycle/storage_admin.ts";
import type { HubStorage } from "../hub/storage/sql.ts";
import type { Alarms } from "./alarms.ts";
import type { SharedDatabase } from "./shared_database.ts";

/** One hub's rows in the shared database. An import is staged as the rows of a hub that has no name. */
export class LocalStorageAdmin implements StorageAdmin {
  wiped: StorageAdmin["wiped"];
  #staged: number | undefined;

  constructor(
    private readonly name: string,
    private readonly database: SharedDatabase,
    private readonly alarms: Alarms,
    private readonly clock: Clock,
  ) {}

  erase(wipe: boolean): void {
    this.unstage();
    this.#replaceRows(wipe);
  }

  stage(): HubStorage {
    this.unstage();
    const { sql } = this.database;
    sql.run("INSERT INTO uplink_hubs DEFAULT VALUES");
    const hub = this.#staged = sql.all<{ hub: number }>("SELECT last_insert_rowid() AS hub")[0].hub;
    let created: number | undefined;
    return { sql, find: () => created, create: () => created = hub };
  }

  promote(wipe: boolean): void {
    this.#replaceRows(wipe, () => {
      this.database.sql.run("UPDATE uplink_hubs SET name = ? WHERE hub = ?", this.name, this.#staged!);
      this.alarms.of(this.name).set(Math.ceil(this.clock.now()));
    });
    this.#staged = undefined;
  }

  unstage(): void {
    const staged = this.#staged;
    if (staged !== undefined) this.database.transact(() => this.database.erase(staged));
    this.#staged = undefined;
  }

  #replaceRows(wipe: boolean, writeNewRows?: () => void): void {
    this.database.transact(() => {
      if (wipe) this.database.requestWipe();
      const hub = this.database.storage(this.name).find();
      if (hub !== undefined) this.database.erase(hub);
      this.alarms.forget(this.name);
      writeNewRows?.();
    });
    if (wipe) this.wiped = this.database.wipe();
  }
}
