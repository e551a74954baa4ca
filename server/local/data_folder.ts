import { existsSync, mkdirSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { UplinkError } from "../../protocol/errors.ts";
import { isDamagedPage } from "../hub/storage/damage.ts";
import { blockFormat1, fileOf, migrateFiles } from "./backcompat.ts";
import { SharedDatabase } from "./shared_database.ts";
import type { SqliteConnection, SqliteDriver } from "./sqlite.ts";
import { fairTurns } from "./turns.ts";

interface DataFolder {
  readonly database: SharedDatabase;
  close(): void;
}

/** One page of the smallest size. */
const MIN_DATABASE_BYTES = 512;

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
    const file = join(path, "uplink.sqlite");
    blockFormat1(path, (file) => takeLock(Driver, dataDir, file));
    database = openDatabase(Driver, file);
    migrateFiles(Driver, path, database);
    return { database, close };
  } catch (error) {
    close();
    throw error;
  }
}

function openDatabase(Driver: SqliteDriver, file: string): SharedDatabase {
  const damaged = (problem: string): UplinkError => {
    const fix = "Restore it from a backup, or delete it to start with no data";
    return new UplinkError("database_damaged", `"${file}" ${problem}, as after a copy that failed. ${fix}`);
  };
  // SQLite would take such a file for a new database, and delete the write-ahead log beside it.
  if (existsSync(file) && statSync(file).size < MIN_DATABASE_BYTES) throw damaged("is empty");
  try {
    return new SharedDatabase(Driver, file, { scheduleTurn: fairTurns(), fileOf });
  } catch (error) {
    throw isDamagedPage(error) ? damaged(`cannot be read (${(error as Error).message})`) : error;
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
