import { closeSync, fstatSync, fsyncSync, openSync, readSync, statSync, writeSync } from "node:fs";
import { clearTimeout, setTimeout } from "node:timers";
import type { Sqlite } from "./sqlite.ts";

/** `blocked` if another program, such as a backup, is reading the database, or if it has been closed. */
type WipeResult = "done" | "blocked" | { cause: unknown };

const SLICE_BYTES = 4 * 1024 * 1024;
/** A pause is this many times as long as the slice before it, so wiping takes at most a fifth of the time. */
const PAUSE_FACTOR = 4;
/** The length of a b-tree page's header, by its first byte. See sqlite.org/fileformat2.html. */
const HEADER_BYTES: Record<number, number | undefined> = { 2: 12, 5: 12, 10: 8, 13: 8 };
/** Other pages start with a page number. Up to here its first byte is below 2, unlike a b-tree page's. */
const MAX_PAGES = 2 ** 25;
/** The page at this offset holds only locks, and Windows does not let it be read. */
const LOCK_PAGE = 2 ** 30;

/**
 * Zeroes the unused middle of each page of the file. `secure_delete` clears a row where it is, but not the
 * copies that SQLite left there when it moved rows between pages, and VACUUM would stop the server meanwhile.
 */
export class Wiper {
  /** Closed only after the database, as closing any descriptor of a file drops the process's locks on it. */
  #file: number | undefined;
  #offset = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** The callers who wait for the pass under way, and those who wait for the next. */
  #current: ((outcome: WipeResult) => void)[] = [];
  #next: ((outcome: WipeResult) => void)[] = [];

  constructor(
    private readonly path: string,
    private readonly sql: Sqlite,
    private readonly prepare: () => void,
  ) {}

  get busy(): boolean {
    return this.#current.length + this.#next.length > 0;
  }

  /** Resolves after a pass that began later than this call. */
  wipe(): Promise<WipeResult> {
    this.#timer ??= setTimeout(() => this.#step(), 0);
    return new Promise((resolve) => this.#next.push(resolve));
  }

  /** After the database has been closed. */
  close(): void {
    clearTimeout(this.#timer);
    for (const resolve of [...this.#current, ...this.#next]) resolve("blocked");
    if (this.#file !== undefined) closeSync(this.#file);
  }

  #step(): void {
    this.#timer = undefined;
    if (!this.busy) return;
    const began = performance.now();
    let outcome: WipeResult | undefined;
    try {
      if (this.#current.length === 0) {
        [this.#current, this.#next, this.#offset] = [this.#next, [], 0];
        this.prepare();
      }
      outcome = this.#wipeSlice();
    } catch (cause) {
      outcome = { cause };
    }
    if (outcome !== undefined) { for (const resolve of this.#current.splice(0)) resolve(outcome); }
    this.#timer = setTimeout(() => this.#step(), PAUSE_FACTOR * (performance.now() - began));
  }

  /** Returns undefined if there are more slices. */
  #wipeSlice(): WipeResult | undefined {
    const { sql } = this;
    const file = this.#file ??= openSync(this.path, "r+");
    const [{ page_size: pageSize }] = sql.all<{ page_size: number }>("PRAGMA page_size");
    const [{ auto_vacuum: hasOtherPages }] = sql.all<{ auto_vacuum: number }>("PRAGMA auto_vacuum");
    sql.truncateLog();
    // With the write lock held and the log empty, no program changes the file.
    sql.run("BEGIN IMMEDIATE");
    try {
      if (statSync(`${this.path}-wal`).size > 0) return "blocked";
      const { size } = fstatSync(file);
      if (hasOtherPages || size / pageSize >= MAX_PAGES) return "done";
      // The first page has only the schema.
      const start = this.#offset + (this.#offset === 0 || this.#offset === LOCK_PAGE ? pageSize : 0);
      this.#offset += SLICE_BYTES;
      if (start < size) zeroGaps(file, start, Math.min(this.#offset, size), pageSize);
      return this.#offset >= size ? "done" : undefined;
    } finally {
      sql.run("ROLLBACK");
      // A cached page would be written back as it was.
      sql.run("PRAGMA shrink_memory");
    }
  }
}

/** Writes only bytes that SQLite never reads, so a half-finished write does no harm. */
function zeroGaps(file: number, start: number, end: number, pageSize: number): void {
  const bytes = new Uint8Array(end - start);
  const length = readSync(file, bytes, 0, bytes.length, start);
  const [view, zeros] = [new DataView(bytes.buffer), new Uint8Array(pageSize)];
  let wrote = false;
  for (let page = 0; page + pageSize <= length; page += pageSize) {
    const header = HEADER_BYTES[bytes[page]];
    if (header === undefined) continue;
    // From the end of the cells' pointers to the first cell.
    const to = page + Math.min(view.getUint16(page + 5) || 65536, pageSize);
    let from = page + header + 2 * view.getUint16(page + 3);
    while (from < to && bytes[from] === 0) from++;
    if (from >= to) continue;
    writeSync(file, zeros, 0, to - from, start + from);
    wrote = true;
  }
  if (wrote) fsyncSync(file);
}
