import { type HubPage, listHubNames } from "../hub/lifecycle/directory.ts";
import type { Sql } from "../hub/storage/sql.ts";
import { checkFormat, FORMAT, hasTable } from "../hub/storage/tables.ts";

/** The names of the hubs that hold data, in an object of its own. No API lists a namespace by name. */
export class DirectoryTable {
  constructor(private readonly sql: Sql) {}

  list(page: HubPage): string[] {
    return this.#exists() ? listHubNames(this.sql, "uplink_directory", page) : [];
  }

  set(name: string, listed: boolean): void {
    const { sql } = this;
    if (!listed) return void (this.#exists() && sql.run("DELETE FROM uplink_directory WHERE name = ?", name));
    if (!this.#exists()) sql.transaction(() => this.#create());
    sql.run("INSERT OR IGNORE INTO uplink_directory (name) VALUES (?)", name);
  }

  #exists(): boolean {
    if (!hasTable(this.sql, "uplink_directory")) return false;
    checkFormat(this.sql.all<{ format: number }>("SELECT format FROM uplink_directory_meta")[0].format);
    return true;
  }

  #create(): void {
    this.sql.run("CREATE TABLE uplink_directory (name TEXT PRIMARY KEY) WITHOUT ROWID");
    this.sql.run("CREATE TABLE uplink_directory_meta (format INTEGER NOT NULL)");
    this.sql.run("INSERT INTO uplink_directory_meta (format) VALUES (?)", FORMAT);
  }
}
