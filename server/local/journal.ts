import { isDamagedPage } from "../hub/storage/damage.ts";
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

/** Moving a hub's rows touches a page or two, so a turn moves those of only this many, and the next turn goes on. */
const HUBS_AT_ONCE = 128;

/** A move of the journal's rows to the logs, which may take several turns. */
interface Move {
  readonly hubs: number[];
  /** The last row of the journal that it covers, and the size of the rows up to there. */
  readonly turn: number;
  readonly size: number;
}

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
  #move: Move | "requested" | undefined;
  /** The hubs whose logs could not be written, as they are damaged. Their rows stay in the journal. */
  readonly #stuck = new Set<number>();

  constructor(private readonly sql: Sqlite, private readonly report: (error: unknown) => void) {}

  get empty(): boolean {
    return this.#loaded.size === 0 && this.#size === 0;
  }

  /** Whether a move needs another turn. */
  get moving(): boolean {
    return this.#move !== undefined;
  }

  append(hub: number, row: LogRow): void {
    if (row.text.length > ROW_SIZE || this.#stuck.has(hub)) {
      return this.#writeToLog(hub, [...this.rows(hub), row]);
    }
    const tails = this.#loaded;
    const tail = tails.get(hub);
    if (tail) tail.push(row);
    else tails.set(hub, [row]);
    this.#unwritten.push(encode(hub, row));
    this.#size += row.text.length;
  }

  rows(hub: number): readonly LogRow[] {
    return this.#loaded.get(hub) ?? [];
  }

  moveToLog(hub: number): void {
    const rows = this.rows(hub);
    if (rows.length > 0) this.#writeToLog(hub, rows);
  }

  /** For a hub that is being erased. From now on its rows are ignored. */
  discard(hub: number): void {
    this.#settle(hub, this.rows(hub).at(-1)?.seq ?? 0);
    this.#loaded.delete(hub);
    this.#stuck.delete(hub);
  }

  /** Makes the next turns move all the rows that the journal has now. */
  requestMove(): void {
    this.#move = "requested";
  }

  /** Ends a turn's transaction. */
  write(): void {
    const rows = this.#unwritten;
    const isLarge = this.#size > MIN_SIZE && this.#size > SIZE_PER_HUB * this.#loaded.size;
    if (isLarge || this.#size > MAX_SIZE) this.#move ??= "requested";
    if (rows.length > 0) {
      this.#unwritten = [];
      const insert = "INSERT INTO uplink_journal (text) VALUES (?)";
      if (this.#move) this.sql.run(insert, rows.join(SEPARATOR));
      else this.sql.runLast(insert, rows.join(SEPARATOR));
    }
    // More than were added, so that the move ends however busy the server is.
    if (this.#move) this.#moveSome(HUBS_AT_ONCE + 2 * rows.length);
  }

  /** After a transaction that failed. */
  forget(): void {
    this.#tails = this.#move = undefined;
    this.#unwritten = [];
  }

  #moveSome(count: number): void {
    const move = this.#move = typeof this.#move === "object" ? this.#move : this.#beginMove();
    for (const hub of move.hubs.splice(-count)) {
      try {
        this.moveToLog(hub);
      } catch (error) {
        if (!isDamagedPage(error)) throw error;
        if (!this.#stuck.has(hub)) this.report(error);
        this.#stuck.add(hub);
      }
    }
    if (move.hubs.length > 0) return;
    this.sql.run("DELETE FROM uplink_journal WHERE turn <= ?", move.turn);
    const kept = [...this.#stuck].flatMap((hub) => this.rows(hub).map((row) => encode(hub, row)));
    if (kept.length > 0) {
      this.sql.run("INSERT INTO uplink_journal (turn, text) VALUES (?, ?)", move.turn, kept.join(SEPARATOR));
    }
    this.#size -= move.size;
    this.#move = undefined;
  }

  #beginMove(): Move {
    const [{ turn }] = this.sql.all<{ turn: number | null }>("SELECT MAX(turn) AS turn FROM uplink_journal");
    return { hubs: [...this.#loaded.keys()], turn: turn ?? 0, size: this.#size };
  }

  #writeToLog(hub: number, rows: readonly LogRow[]): void {
    this.sql.transaction(() => {
      for (const row of merge(rows)) insertLogRow(this.sql, hub, row);
      this.#settle(hub, rows.at(-1)!.seq);
    });
    this.#loaded.delete(hub);
    this.#stuck.delete(hub);
  }

  #settle(hub: number, seq: number): void {
    this.sql.run("UPDATE uplink_hubs SET settled = MAX(settled, ?) WHERE hub = ?", seq, hub);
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
        // A stuck hub's row may be here twice.
        settled.set(hub, seq);
        if (!tails.has(hub)) tails.set(hub, []);
        tails.get(hub)!.push({ seq, text: entry.slice(head.length) });
      }
    }
    return tails;
  }
}

function encode(hub: number, { seq, text }: LogRow): string {
  return `${hub} ${seq} ${text}`;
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
