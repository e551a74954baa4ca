import { randomId } from "../../../protocol/ids.ts";
import type { HubStorage, LogRow, Sql } from "./sql.ts";
import { checkFormat, FORMAT, insertLogRow, readOverflow, writeOverflow } from "./tables.ts";

export interface Position {
  /** The last commit. */
  seq: number;
  /** The last commit that changed a store or sent an event. */
  visible: number;
  /** The number of characters ever logged up to here. */
  offset: number;
}

export interface Meta {
  /** The records hold everything up to here; the rest is in the log. */
  checkpoint: Position;
  /** The last visible commit that has been trimmed. A client with a lower cursor cannot resume. */
  horizon: number;
  /** The trim points: positions that the log will be trimmed to, oldest first. */
  marks: (Position & { time: number })[];
  /** Whether the hub holds data, and so belongs in the directory of hubs. */
  listed?: boolean;
  /** Whether the directory has yet to confirm `listed`. */
  untold?: boolean;
  /** The storage's `name`. */
  name?: string;
}

/** Records with keys from `from` up to but not including `to`, in the order of their code points. */
export interface RecordQuery {
  from: string;
  to: string;
  limit: number;
  /** From the end. */
  reverse?: boolean;
  expiredBy?: number;
  /** Only records that do not expire. */
  lasting?: boolean;
  /** Leaves out records that surely lack this text. */
  containing?: string;
}

const SHORT_RECORD = 1024;
const PAGE_ROWS = 256;
const PAGE_SIZE = 256 * 1024;

/** One hub's rows. Nothing is stored until the first append. */
export class Database {
  readonly epoch: string;
  readonly #sql: Sql;
  #hub: number | undefined;
  #meta: Meta;

  constructor(private readonly storage: HubStorage) {
    this.#sql = storage.sql;
    this.#hub = storage.find();
    const [row] = this.#select<{ format: number; epoch: string; state: string }>(
      "SELECT format, epoch, state FROM uplink_meta WHERE hub = ?",
    );
    if (row) checkFormat(row.format);
    this.epoch = row?.epoch ?? randomId(8);
    this.#meta = row
      ? JSON.parse(row.state)
      : { checkpoint: { seq: 0, visible: 0, offset: 0 }, horizon: 0, marks: [] };
  }

  get meta(): Meta {
    return this.#meta;
  }

  get stored(): boolean {
    return this.#hub !== undefined;
  }

  /** Stores a new hub with an empty log. */
  create(meta: Partial<Meta>): void {
    this.#meta = { ...this.#meta, ...meta };
    this.#hub = this.#create();
  }

  /** Saves a change to `meta` together with whatever `work` writes. */
  change(changes: Partial<Meta>, work?: () => void): void {
    const meta = { ...this.#meta, ...changes };
    // The journal merges rows, and a merged row must not span a checkpoint or survive a trim.
    if (work) this.storage.journal?.moveToLog(this.#hub!);
    this.#sql.transaction(() => {
      work?.();
      this.#sql.run("UPDATE uplink_meta SET state = ? WHERE hub = ?", this.#encode(meta), this.#hub!);
    });
    this.#meta = meta;
  }

  appendLog(row: LogRow): void {
    const hub = this.#hub ??= this.#create();
    if (this.storage.journal) this.storage.journal.append(hub, row);
    else insertLogRow(this.#sql, hub, row);
  }

  /** The next few rows that hold commits after `seq`. The first may hold earlier ones too. */
  readLog(after: number): LogRow[] {
    const page = <Row>(rows: readonly Row[], sizeOf: (row: Row) => number): Row[] => {
      let size = 0;
      return rows.filter((row) => (size += sizeOf(row)) - sizeOf(row) < PAGE_SIZE);
    };
    const sizes = this.#select<{ seq: number; size: number }>(
      "SELECT seq, size FROM uplink_log WHERE hub = ? AND seq > ? ORDER BY seq LIMIT ?",
      after,
      PAGE_ROWS,
    );
    if (sizes.length === 0) {
      const newest = this.#hub !== undefined && this.storage.journal?.rows(this.#hub) || [];
      return page(newest.filter((row) => row.seq > after), (row) => row.text.length);
    }
    return this.#select<{ seq: number; text: string | null }>(
      "SELECT seq, text FROM uplink_log WHERE hub = ? AND seq > ? AND seq <= ? ORDER BY seq",
      after,
      page(sizes, (row) => row.size).at(-1)!.seq,
    ).map(({ seq, text }) => ({ seq, text: text ?? readOverflow(this.#sql, this.#hub!, seq) }));
  }

  trimLog(upTo: number): void {
    this.#sql.run("DELETE FROM uplink_log WHERE hub = ? AND seq <= ?", this.#hub!, upTo);
    // SQLite sorts numbers before text, so the records' pieces are out of this range.
    this.#sql.run("DELETE FROM uplink_overflow WHERE hub = ? AND owner <= ?", this.#hub!, upTo);
  }

  readRecord(key: string): string | undefined {
    const query = "SELECT text FROM uplink_records WHERE hub = ? AND key = ?";
    const [row] = this.#select<{ text: string | null }>(query, key);
    return row && (row.text ?? readOverflow(this.#sql, this.#hub!, key));
  }

  /** The short records from `first` to `last`. The long ones might not all fit in memory. */
  readShortRecords(first: string, last: string): Map<string, string> {
    const query =
      "SELECT key, text FROM uplink_records WHERE hub = ? AND key >= ? AND key <= ? AND length(text) <= ?";
    const rows = this.#select<{ key: string; text: string }>(query, first, last, SHORT_RECORD);
    return new Map(rows.map(({ key, text }) => [key, text]));
  }

  writeRecord(key: string, text: string | undefined, expires: number | undefined): void {
    const [sql, hub] = [this.#sql, this.#hub!];
    this.storage.beforeSave?.(key);
    sql.run("DELETE FROM uplink_overflow WHERE hub = ? AND owner = ?", hub, key);
    if (text === undefined) return sql.run("DELETE FROM uplink_records WHERE hub = ? AND key = ?", hub, key);
    const upsert = "INSERT INTO uplink_records (hub, key, expires, text) VALUES (?, ?, ?, ?) " +
      "ON CONFLICT DO UPDATE SET expires = excluded.expires, text = excluded.text";
    sql.run(upsert, hub, key, expires ?? null, writeOverflow(sql, hub, key, text));
  }

  /** `after` goes on from the last key of the page before. */
  findRecords(query: RecordQuery, after?: string): string[] {
    const { from, to, limit, reverse, expiredBy, lasting, containing } = query;
    const resumed = after !== undefined && !reverse;
    const conditions: [sql: string, ...params: (string | number)[]][] = [
      resumed ? ["key > ?", after] : ["key >= ?", from],
      ["key < ?", reverse ? after ?? to : to],
    ];
    if (expiredBy !== undefined) conditions.push(["expires <= ?", expiredBy]);
    if (lasting) conditions.push(["expires IS NULL"]);
    if (containing !== undefined) conditions.push(["(text IS NULL OR instr(text, ?))", containing]);
    return this.#select<{ key: string }>(
      `SELECT key FROM uplink_records WHERE hub = ? AND ${conditions.map(([sql]) => sql).join(" AND ")} ` +
        `ORDER BY key ${reverse ? "DESC" : "ASC"} LIMIT ?`,
      ...conditions.flatMap(([, ...params]) => params),
      Math.min(limit, 2 ** 31 - 1),
    ).map((row) => row.key);
  }

  /** The query's first parameter is the hub. */
  #select<Row>(query: string, ...params: (string | number)[]): Row[] {
    return this.#hub === undefined ? [] : this.#sql.all<Row>(query, this.#hub, ...params);
  }

  #encode(meta: Meta): string {
    return JSON.stringify({ ...meta, name: this.storage.name });
  }

  #create(): number {
    let hub = 0;
    this.#sql.transaction(() => {
      hub = this.storage.create();
      const insert = "INSERT INTO uplink_meta (hub, format, epoch, state) VALUES (?, ?, ?, ?)";
      this.#sql.run(insert, hub, FORMAT, this.epoch, this.#encode(this.#meta));
    });
    return hub;
  }
}
