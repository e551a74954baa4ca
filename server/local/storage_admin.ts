import type { Clock } from "../common/clock.ts";
import type { StorageAdmin } from "../hub/lifecycle/storage_admin.ts";
import type { HubStorage } from "../hub/storage/sql.ts";
import type { Alarms } from "./alarms.ts";
import type { Cleaner } from "./cleaner.ts";
import type { SharedDatabase } from "./shared_database.ts";

interface SharedParts {
  database: SharedDatabase;
  alarms: Alarms;
  cleaner: Cleaner;
  clock: Clock;
}

/**
 * One hub's rows in the shared database. An import is staged as an orphan, and erasing makes an orphan of the hub.
 * So the name changes hands in one small commit, and the cleaner deletes the old rows afterwards.
 */
export class LocalStorageAdmin implements StorageAdmin {
  #staged: number | undefined;
  #erased: number | undefined;

  constructor(private readonly name: string, private readonly shared: SharedParts) {}

  makeRoom(): void {
    this.shared.database.reserve?.lend();
  }

  erase(wipe: boolean): void {
    this.unstage();
    this.#replaceRows(wipe);
  }

  wiped(): Promise<boolean> {
    return this.shared.cleaner.wiped(this.#erased);
  }

  stage(): HubStorage {
    this.unstage();
    const { database, database: { sql }, cleaner } = this.shared;
    database.transact(() => sql.run("INSERT INTO uplink_hubs DEFAULT VALUES"));
    const hub = this.#staged = sql.all<{ hub: number }>("SELECT last_insert_rowid() AS hub")[0].hub;
    cleaner.staged.add(hub);
    let created: number | undefined;
    return { sql, find: () => created, create: () => created = hub };
  }

  promote(wipe: boolean): void {
    const { database, alarms, clock } = this.shared;
    this.#replaceRows(wipe, () => {
      database.sql.run("UPDATE uplink_hubs SET name = ? WHERE hub = ?", this.name, this.#staged!);
      alarms.of(this.name).set(Math.ceil(clock.now()));
    });
    this.unstage();
  }

  unstage(): void {
    const { cleaner } = this.shared;
    if (cleaner.staged.delete(this.#staged!)) cleaner.request();
    this.#staged = undefined;
  }

  #replaceRows(wipe: boolean, writeNewRows?: () => void): void {
    const { database, alarms, cleaner } = this.shared;
    let rowsAreLeft = false;
    this.makeRoom();
    database.transact(() => {
      if (wipe) database.requestWipe();
      const hub = database.storage(this.name).find();
      if (hub !== undefined) rowsAreLeft = !database.erase(hub);
      if (wipe) this.#erased = hub;
      alarms.forget(this.name);
      writeNewRows?.();
    });
    if (rowsAreLeft) cleaner.request();
  }
}
