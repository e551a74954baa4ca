import { randomBytes } from "node:crypto";
import { closeSync, ftruncateSync, openSync, rmSync, writeFileSync } from "node:fs";
import type { Sqlite } from "./sqlite.ts";

/** Room to empty the write-ahead log into the database, with some to spare for deleting. */
const RESERVE_BYTES = 8 * 1024 * 1024;
/** Random, as a file system that compresses would keep no room for zeros. */
const BLOCK_BYTES = 256 * 1024;
const RETRY_MS = 1000;
/** What the database may grow by for one step of erasing a hub. */
const LENT_PAGES = 32;

/**
 * A file that keeps some room on the disk. SQLite needs room even to delete, so a full disk could otherwise not be
 * relieved. When the disk is full the file is removed, and the database is kept from growing into that room.
 */
export class DiskReserve {
  #held: boolean;
  #capped = false;
  #retryAt = 0;

  constructor(private readonly path: string, private readonly sql: Sqlite) {
    this.#held = this.#write(RESERVE_BYTES);
  }

  /** Whether the database is being kept from growing. */
  get capped(): boolean {
    return this.#capped;
  }

  /** Called between commits, after a write has found no room. */
  diskIsFull(): void {
    if (this.#capped) return;
    this.close();
    this.#capped = true;
    this.#retryAt = performance.now() + RETRY_MS;
    this.sql.limitGrowth(0);
    this.sql.checkpoint();
  }

  /** Lets the next write, which serves to erase a hub, use a little of the room. */
  lend(): void {
    if (this.#capped) this.sql.limitGrowth(LENT_PAGES);
  }

  /** Takes the room again, once as much again is free for the database. */
  renew(): void {
    if (this.#held || performance.now() < this.#retryAt) return;
    this.#held = this.#write(2 * RESERVE_BYTES);
    this.#retryAt = performance.now() + RETRY_MS;
    if (!this.#held) return;
    this.#capped = false;
    this.sql.limitGrowth(Infinity);
  }

  close(): void {
    this.#held = false;
    rmSync(this.path, { force: true });
  }

  /** Returns whether the disk had room for `bytes`. */
  #write(bytes: number): boolean {
    const block = randomBytes(BLOCK_BYTES);
    let file: number | undefined;
    try {
      file = openSync(this.path, "w");
      for (let written = 0; written < bytes; written += BLOCK_BYTES) writeFileSync(file, block);
      ftruncateSync(file, RESERVE_BYTES);
      return true;
    } catch {
      // The database works without a reserve, and its own writes report what is wrong with the disk.
      if (file !== undefined) ftruncateSync(file, 0);
      return false;
    } finally {
      if (file !== undefined) closeSync(file);
    }
  }
}
