import { createHash } from "node:crypto";
import { mkdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { UplinkError } from "../../protocol/errors.ts";

/** The folder of the hubs' files, held by one process at a time. */
export class DataFolder {
  readonly #path: string;
  readonly #lock: DatabaseSync;

  constructor(path: string) {
    this.#path = resolve(path);
    mkdirSync(this.#path, { recursive: true });
    // SQLite's lock is the operating system's, so it goes with the process, also after kill -9.
    this.#lock = new DatabaseSync(join(this.#path, "uplink.lock"));
    try {
      this.#lock.exec("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE");
    } catch (error) {
      this.#lock.close();
      if (!/locked|busy/.test((error as Error).message)) throw error;
      throw new UplinkError(
        "folder_locked",
        `Another Uplink is using "${path}". Stop it, or choose another dataDir`,
      );
    }
  }

  /** A name of small letters, digits and dashes stands as it is. Any other gets a hash, which keeps it apart. */
  fileOf(hub: string): string {
    const readable = hub.toLowerCase().replace(/[^a-z0-9-]/g, "-").slice(0, 64);
    const suffix = readable === hub ? "" : "_" + createHash("sha256").update(hub).digest("hex").slice(0, 32);
    return join(this.#path, `hub-${readable}${suffix}.sqlite`);
  }

  release(): void {
    this.#lock.close();
  }
}
