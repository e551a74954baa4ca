import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { UplinkError } from "../../protocol/errors.ts";

/** An Uplink of format 1 opens this file as a database. Finding text there, it stops rather than starting empty. */
const OLD_LOCK = "uplink.lock";
const NOTICE = "This folder is in stored format 2 or later, which needs a newer Uplink than format 1's.\n";

/** The folder of the database, held by one process at a time. */
export class DataFolder {
  readonly path: string;
  readonly #lock: DatabaseSync;

  constructor(private readonly given: string) {
    this.path = resolve(given);
    mkdirSync(this.path, { recursive: true });
    this.#lock = this.#take("folder.lock");
    try {
      this.#shutOutFormat1();
    } catch (error) {
      this.release();
      throw error;
    }
  }

  get database(): string {
    return join(this.path, "uplink.sqlite");
  }

  release(): void {
    this.#lock.close();
  }

  #shutOutFormat1(): void {
    const path = join(this.path, OLD_LOCK);
    if (readFileSync(path, { encoding: "utf8", flag: "a+" }).startsWith("This folder")) return;
    this.#take(OLD_LOCK).close();
    writeFileSync(path, NOTICE);
  }

  /** SQLite's lock is the operating system's, so it goes with the process, also after kill -9. */
  #take(name: string): DatabaseSync {
    const lock = new DatabaseSync(join(this.path, name));
    try {
      lock.exec("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE");
      return lock;
    } catch (error) {
      lock.close();
      if (!/locked|busy/.test((error as Error).message)) throw error;
      throw new UplinkError(
        "folder_locked",
        `Another Uplink is using "${this.given}". Stop it, or choose another dataDir`,
      );
    }
  }
}
