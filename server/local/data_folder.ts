import { mkdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { UplinkError } from "../../protocol/errors.ts";
import { blockFormat1, fileOf, migrateFiles } from "./backcompat.ts";
import { SharedDatabase } from "./shared_database.ts";
import type { SqliteConnection, SqliteDriver } from "./sqlite.ts";

interface DataFolder {
  readonly database: SharedDatabase;
  close(): void;
}

/** Opens the folder's database, and locks the folder against other processes. */
export function openDataFolder(Driver: SqliteDriver, dataDir: string): DataFolder {
  const path = resolve(dataDir);
  mkdirSync(path, { recursive: true });
  const lock = takeLock(Driver, dataDir, "folder.lock");
  let database: SharedDatabase | undefined;
  const close = (): void => {
    database?.close();
    lock.close();
  };
  try {
    blockFormat1(path, (file) => takeLock(Driver, dataDir, file));
    database = new SharedDatabase(Driver, join(path, "uplink.sqlite"), fileOf);
    migrateFiles(Driver, path, database);
    return { database, close };
  } catch (error) {
    close();
    throw error;
  }
}

/** SQLite's lock is the operating system's, so it ends with the process, also after kill -9. */
function takeLock(Driver: SqliteDriver, dataDir: string, file: string): SqliteConnection {
  const lock = new Driver(resolve(dataDir, file));
  try {
    lock.exec("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE");
    return lock;
  } catch (error) {
    lock.close();
    if (!/locked|busy/.test((error as Error).message)) throw error;
    throw new UplinkError(
      "folder_locked",
      `Another Uplink is using "${dataDir}". Stop it, or choose another dataDir`,
    );
  }
}
