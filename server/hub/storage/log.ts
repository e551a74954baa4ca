import type { Limits } from "../../app/limits.ts";
import type { LoggedEvent } from "./batch.ts";
import type { Database, Position } from "./database.ts";
import { decodeEvents } from "./log_entries.ts";
import type { Records } from "./records.ts";
import type { LogRow } from "./sql.ts";

export interface EventPage {
  events: LoggedEvent[];
  /** The commit that the page ends at. */
  cursor: number;
}

const MIN_TAIL = 256 * 1024;
const MAX_TAIL = 8 * 1024 * 1024;

/** The commit log: appending, reading on from a cursor, checkpoints and retention. */
export class Log {
  #head: Position;
  #visible: number;
  #lastTrimPoint: Position & { time: number };

  constructor(
    private readonly database: Database,
    private readonly records: Records,
    private readonly limits: Limits,
  ) {
    const { checkpoint, marks: trimPoints } = database.meta;
    this.#head = checkpoint;
    this.#visible = checkpoint.visible;
    this.#lastTrimPoint = trimPoints.at(-1) ?? { ...checkpoint, time: 0 };
  }

  /** Everything up to here has been written. */
  get head(): Position {
    return this.#head;
  }

  /** Whether everything that a client at `cursor` has missed is still here. */
  reaches(cursor: number): boolean {
    return cursor >= this.database.meta.horizon;
  }

  append(row: LogRow, visible: boolean): void {
    this.database.appendLog(row);
    if (visible) this.noteVisible(row.seq);
    this.advance(row);
  }

  /** Commit `seq`, in the row that comes next, has an update or an event for clients. */
  noteVisible(seq: number): void {
    this.#visible = Math.max(this.#visible, seq);
  }

  advance({ seq, text }: LogRow): void {
    this.#head = { seq, visible: this.#visible, offset: this.#head.offset + text.length + 1 };
  }

  /** Every row with commits after `seq`, read a few at a time. */
  *rowsAfter(seq: number): Iterable<LogRow> {
    for (let rows; (rows = this.database.readLog(seq)).length > 0; seq = rows.at(-1)!.seq) yield* rows;
  }

  eventsAfter(cursor: number): EventPage {
    const rows = cursor >= this.#head.visible ? [] : this.database.readLog(cursor);
    return {
      events: rows.flatMap((row) => decodeEvents(row.text)).filter(({ header }) => header.seq > cursor),
      cursor: rows.at(-1)?.seq ?? this.#head.seq,
    };
  }

  /**
   * Checkpoints once the log since the last checkpoint exceeds the records to be written, in bytes and in rows.
   * That keeps a commit's cost in proportion to its change, and bounds what a restart has to replay. If a kind
   * has `wanted` a checkpoint, only the bytes count.
   */
  checkpointIfWorthwhile(wanted: boolean): void {
    const { checkpoint } = this.database.meta;
    const { count, bulk, size } = this.records.unsaved;
    const tail = this.#head.offset - checkpoint.offset;
    // Most bulk records are written once, so waiting saves no row. They are added to the count of commits,
    // so that a list that is filled in a few large commits is saved, and leaves memory.
    const changes = this.#head.seq - checkpoint.seq + bulk;
    const worthwhile = tail >= Math.max(MIN_TAIL, size) && (wanted || changes >= 4 * count);
    if (worthwhile || tail >= MAX_TAIL) this.checkpoint();
  }

  /** Only right after a write, when the records hold nothing that the log does not. */
  checkpoint(): void {
    if (this.database.meta.checkpoint.seq === this.#head.seq) return;
    this.database.change({ checkpoint: this.#head }, () => this.records.save());
    this.records.saved();
  }

  /**
   * Makes the head a trim point now and then, and trims to the points that have expired. Returns whether it
   * made one. Clients are then sent the cursor, so that an idle client can still resume after the trim.
   */
  retain(now: number): boolean {
    const { database, limits: { retentionMs, retentionBytes } } = this;
    const { offset } = this.#head;
    const expired = database.meta.marks.findLast((point) =>
      now - point.time >= retentionMs || offset - point.offset >= retentionBytes
    );
    if (expired) {
      if (database.meta.checkpoint.seq < expired.seq) this.checkpoint();
      const later = database.meta.marks.filter((point) => point.seq > expired.seq);
      database.change({ marks: later, horizon: expired.visible }, () => database.trimLog(expired.seq));
    }
    if (now < this.#nextTrimPointAt && offset - this.#lastTrimPoint.offset < retentionBytes / 4) return false;
    const point = { ...this.#head, time: Math.ceil(now) };
    database.change({ marks: [...database.meta.marks, point] });
    this.#lastTrimPoint = point;
    return true;
  }

  /** When `retain` next has work, if nothing more is written. */
  get dueAt(): number {
    const oldest = this.database.meta.marks[0]?.time ?? Infinity;
    return Math.min(oldest + this.limits.retentionMs, this.#nextTrimPointAt);
  }

  get #nextTrimPointAt(): number {
    const { seq, time } = this.#lastTrimPoint;
    return this.#head.seq > seq ? time + this.limits.retentionMs / 2 : Infinity;
  }
}
