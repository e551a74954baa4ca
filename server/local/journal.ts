import type { Journal, LogRow } from "../hub/storage/sql.ts";
import { insertLogRow } from "../hub/storage/tables.ts";
import type { Sqlite } from "./sqlite.ts";

/**
 * The journal is emptied into the logs once it holds this many characters for each hub in it, within the bounds
 * below. Every hub waits meanwhile, so it is done as soon as the rows are large enough to fill their pages.
 */
const SIZE_PER_HUB = 2048;
const MIN_SIZE = 512 * 1024;
const MAX_SIZE = 4 * 1024 * 1024;
/** Rows are merged up to this size on their way to a log. A larger one goes there at once. */
const ROW_SIZE = 128 * 1024;

/** JSON never holds a bare carriage return, and neither does a log row. */
const SEPARATOR = "\r";

/**
 * Writes the batches of all hubs as one row for each turn, since a row in each hub's log would touch a page of
 * the file for each hub. The rows also stay in memory, until they are moved to the logs in bulk.
 * The column `uplink_hubs.settled` has the last commit of a hub that was moved.
 */
export class SharedJournal implements Journal {
  /** Each hub's rows. Undefined when they have to be read from the disk. */
  #tails: Map<number, LogRow[]> | undefined;
  #unwritten: string[] = [];
  #size = 0;

  constructor(private readonly sql: Sqlite) {}

  get empty(): boolean {
    return this.#loaded.size === 0 && this.#size === 0;
  }

  append(hub: number, row: LogRow): void {
    const tails = this.#loaded;
    const tail = tails.get(hub);
    if (tail) tail.push(row);
    else tails.set(hub, [row]);
    if (row.text.length > ROW_SIZE) return this.moveToLog(hub);
    this.#unwritten.push(`${hub} ${row.seq} ${row.text}`);
    this.#size += row.text.length;
  }

  rows(hub: number): readonly LogRow[] {
    return this.#loaded.get(hub) ?? [];
  }

  moveToLog(hub: number): void {
    const rows = this.rows(hub);
    if (rows.length === 0) return;
    this.sql.transaction(() => {
      for (const row of merge(rows)) insertLogRow(this.sql, hub, row);
      this.sql.run("UPDATE uplink_hubs SET settled = ? WHERE hub = ?", rows.at(-1)!.seq, hub);
    });
    this.#loaded.delete(hub);
  }

  moveAllToLogs(): void {
    for (const hub of [...this.#loaded.keys()]) this.moveToLog(hub);
    this.sql.run("DELETE FROM uplink_journal");
    this.#unwritten = [];
    this.#size = 0;
  }

  /** Ends a turn's transaction. */
  write(): void {
    const isLarge = this.#size > MIN_SIZE && this.#size > SIZE_PER_HUB * this.#loaded.size;
    if (isLarge || this.#size > MAX_SIZE) return this.moveAllToLogs();
    if (this.#unwritten.length === 0) return;
    this.sql.runLast("INSERT INTO uplink_journal (text) VALUES (?)", this.#unwritten.join(SEPARATOR));
    this.#unwritten = [];
  }

  /** After a transaction that failed. */
  forget(): void {
    this.#tails = undefined;
    this.#unwritten = [];
  }

  get #loaded(): Map<number, LogRow[]> {
    return this.#tails ??= this.#load();
  }

  #load(): Map<number, LogRow[]> {
    const tails = new Map<number, LogRow[]>();
    const settled = new Map<number, number>();
    this.#size = 0;
    for (const { text } of this.sql.all<{ text: string }>("SELECT text FROM uplink_journal ORDER BY turn")) {
      this.#size += text.length;
      for (const entry of text.split(SEPARATOR)) {
        const [head, ...numbers] = /^(\d+) (\d+) /.exec(entry)!;
        const [hub, seq] = numbers.map(Number);
        if (!settled.has(hub)) {
          const query = "SELECT settled FROM uplink_hubs WHERE hub = ?";
          settled.set(hub, this.sql.all<{ settled: number }>(query, hub)[0]?.settled ?? Infinity);
        }
        if (seq <= settled.get(hub)!) continue;
        if (!tails.has(hub)) tails.set(hub, []);
        tails.get(hub)!.push({ seq, text: entry.slice(head.length) });
      }
    }
    return tails;
  }
}

function* merge(rows: readonly LogRow[]): Iterable<LogRow> {
  let [start, size] = [0, 0];
  for (const [i, { seq, text }] of rows.entries()) {
    size += text.length;
    if (i + 1 < rows.length && size + rows[i + 1].text.length <= ROW_SIZE) continue;
    yield { seq, text: rows.slice(start, i + 1).map((row) => row.text).join("\n") };
    [start, size] = [i + 1, 0];
  }
}
