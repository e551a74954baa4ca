import { closeSync, fstatSync, fsyncSync, openSync, readSync, statSync, writeSync } from "node:fs";
import type { Sqlite } from "./sqlite.ts";

/** One pass over the file. */
interface WipePass {
  /** Wipes a slice. Returns true once the pass is over. */
  step(): boolean;
  /** False after a pass that ended early because another program, such as a backup, is reading the database. */
  complete: boolean;
}

/** What the file's header says. See sqlite.org/fileformat2.html. */
interface Layout {
  pageSize: number;
  /** The distance between two pointer map pages, which only a file that can shrink has. */
  mapInterval: number | undefined;
}

const SLICE_BYTES = 4 * 1024 * 1024;
/** The length of a b-tree page's header, by its first byte. */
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

  constructor(private readonly path: string, private readonly sql: Sqlite) {}

  begin(): WipePass {
    let offset = -SLICE_BYTES;
    const pass: WipePass = {
      complete: false,
      step: () => {
        const outcome = this.#wipeSlice(offset += SLICE_BYTES);
        pass.complete = outcome === "done";
        return outcome !== "more";
      },
    };
    return pass;
  }

  /** After the database has been closed. */
  close(): void {
    if (this.#file !== undefined) closeSync(this.#file);
  }

  #wipeSlice(offset: number): "more" | "done" | "blocked" {
    const { sql } = this;
    const file = this.#file ??= openSync(this.path, "r+");
    sql.truncateLog();
    // With the write lock held and the log empty, no program changes the file.
    sql.run("BEGIN IMMEDIATE");
    try {
      if (statSync(`${this.path}-wal`).size > 0) return "blocked";
      const { size } = fstatSync(file);
      const layout = readLayout(file);
      if (size / layout.pageSize >= MAX_PAGES) return "done";
      // The first page has only the schema.
      const start = offset + (offset === 0 || offset === LOCK_PAGE ? layout.pageSize : 0);
      const end = Math.min(offset + SLICE_BYTES, size);
      if (start < end) zeroGaps(file, start, end, layout);
      return end < size ? "more" : "done";
    } finally {
      sql.run("ROLLBACK");
      // A cached page would be written back as it was.
      sql.run("PRAGMA shrink_memory");
    }
  }
}

function readLayout(file: number): Layout {
  const header = new DataView(new ArrayBuffer(100));
  readSync(file, new Uint8Array(header.buffer), 0, header.byteLength, 0);
  const pageSize = header.getUint16(16) === 1 ? 65536 : header.getUint16(16);
  const usableSize = pageSize - header.getUint8(20);
  return { pageSize, mapInterval: header.getUint32(52) === 0 ? undefined : Math.floor(usableSize / 5) + 1 };
}

/** Such a page may start with the same byte as a b-tree page. One that would be the lock page comes after it. */
function isPointerMap(offset: number, { pageSize, mapInterval }: Layout): boolean {
  if (mapInterval === undefined) return false;
  const isDue = (at: number): boolean => (at / pageSize - 1) % mapInterval === 0;
  return isDue(offset) || offset === LOCK_PAGE + pageSize && isDue(LOCK_PAGE);
}

/** Writes only bytes that SQLite never reads, so a half-finished write does no harm. */
function zeroGaps(file: number, start: number, end: number, layout: Layout): void {
  const { pageSize } = layout;
  const bytes = new Uint8Array(end - start);
  const length = readSync(file, bytes, 0, bytes.length, start);
  const [view, zeros] = [new DataView(bytes.buffer), new Uint8Array(pageSize)];
  let wrote = false;
  for (let page = 0; page + pageSize <= length; page += pageSize) {
    const header = HEADER_BYTES[bytes[page]];
    if (header === undefined || isPointerMap(start + page, layout)) continue;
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
