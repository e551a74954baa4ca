// @backcompat 0.1.0: its stored format, number 1, kept each hub in a file of its own.
import { createHash } from "node:crypto";
import { closeSync, fsyncSync, openSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import type { SqlValue } from "../hub/storage/sql.ts";
import { checkFormat, FORMAT, TABLES } from "../hub/storage/tables.ts";
import type { SharedDatabase } from "./shared_database.ts";
import type { SqliteConnection, SqliteDriver } from "./sqlite.ts";

const FILE = /^hub-([a-z0-9-]*)(_[0-9a-f]{32})?\.sqlite$/;

/**
 * A backup script for format 1 runs `sqlite3` on each `hub-*.sqlite`. With no match, it would succeed and save
 * an empty database. This text file makes it fail instead. No hub's file has such a name.
 */
const MOVED_FILE = "hub-_moved.sqlite";
const MOVED_TEXT = "The hubs are now in uplink.sqlite. Back up that file, and then delete this one.\n";

/** Format 1 opens this file as a database. If it finds text there, it stops rather than starting empty. */
const OLD_LOCK = "uplink.lock";
const LOCK_TEXT = "This folder is in stored format 2 or later, which needs a newer Uplink than format 1's.\n";

export function blockFormat1(folder: string, takeLock: (file: string) => SqliteConnection): void {
  const path = join(folder, OLD_LOCK);
  if (readFileSync(path, { encoding: "utf8", flag: "a+" }).startsWith("This folder")) return;
  takeLock(OLD_LOCK).close();
  writeFileSync(path, LOCK_TEXT);
}

/** A name with more than small letters, digits and dashes got a hash, so it cannot be read back. */
export function fileOf(hub: string): string {
  const readable = hub.toLowerCase().replace(/[^a-z0-9-]/g, "-").slice(0, 64);
  const suffix = readable === hub ? "" : "_" + createHash("sha256").update(hub).digest("hex").slice(0, 32);
  return `hub-${readable}${suffix}.sqlite`;
}

/**
 * Copies each hub's file into the database, in one transaction, and then deletes the file. Nothing is served
 * until all files are gone, so a file that a crash left behind can safely be copied again.
 */
export function migrateFiles(Driver: SqliteDriver, folder: string, database: SharedDatabase): void {
  const files = readdirSync(folder).filter((file) => FILE.test(file));
  if (files.length > 0) writeFileSync(join(folder, MOVED_FILE), MOVED_TEXT);
  for (const file of files) {
    const path = join(folder, file);
    const old = new Driver(path);
    try {
      database.sql.transaction(() => copyHub(old, file, database));
    } finally {
      old.close();
    }
    for (const ending of ["", "-wal", "-shm"]) rmSync(path + ending, { force: true });
  }
  if (files.length > 0 && process.platform !== "win32") syncFolder(folder);
}

function copyHub(old: SqliteConnection, file: string, database: SharedDatabase): void {
  const { sql } = database;
  if (old.prepare("SELECT 1 FROM sqlite_master WHERE name = 'uplink_meta'").all().length === 0) return;
  const [{ format }] = old.prepare("SELECT format FROM uplink_meta").all() as { format: number }[];
  checkFormat(format);
  const [, readable, hash] = FILE.exec(file)!;
  const name = hash ? null : readable;
  const find = (): { hub: number }[] =>
    sql.all("SELECT hub FROM uplink_hubs WHERE name = ? OR file = ?", name, file);
  for (const { hub } of find()) database.erase(hub);
  // Format 1 stored no alarm. One that is due at once lets the hub's log and sessions expire.
  const alarm = name === null ? null : 0;
  sql.run("INSERT INTO uplink_hubs (name, file, alarm) VALUES (?, ?, ?)", name, file, alarm);
  const [{ hub }] = find();
  for (const [table, { columns }] of Object.entries(TABLES)) {
    const names = columns.map((column) => column.split(" ")[0]);
    const insert = `INSERT INTO ${table} (hub, ${names}) VALUES (?, ${names.map(() => "?")})`;
    for (const row of old.prepare(`SELECT ${names} FROM ${table}`).iterate()) {
      sql.run(insert, hub, ...names.map((column) => (row as Record<string, SqlValue>)[column]));
    }
  }
  sql.run("UPDATE uplink_meta SET format = ? WHERE hub = ?", FORMAT, hub);
  // In format 1 merely reading a hub created its file, so a hub is listed only if it has a store.
  sql.run(
    `UPDATE uplink_meta SET state = json_set(state, '$.listed', json('true')) WHERE hub = ?1 AND (
      EXISTS (SELECT 1 FROM uplink_records WHERE hub = ?1 AND key >= 'store:' AND key < 'store;') OR
      EXISTS (SELECT 1 FROM uplink_log WHERE hub = ?1 AND (text IS NULL OR instr(text, '{"type":"update"'))))`,
    hub,
  );
}

/** Makes the deletions durable. A file that came back after a power cut would overwrite newer data. */
function syncFolder(folder: string): void {
  const descriptor = openSync(folder, "r");
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
