import type { Limits } from "../../app/limits.ts";
import type { LoggedEvent } from "./batch.ts";
import type { Database, Position } from "./database.ts";
import { decodeEvents } from "./log_entries.ts";
import type { Records } from "./records.ts";
import type { LogRow } from "./sql.ts";

export interface EventPage {
  events: LoggedEvent[];
  /** The commit that they reach up to. */
  cursor: number;
}

const MIN_TAIL = 256 * 1024;
const MAX_TAIL = 8 * 1024 * 1024;

/** The commit log: appending, reading on from a cursor, checkpoints and retention. */
export class Log {
  #head: Position;
  #visible: number;
  #lastMark: Position & { time: number };

  constructor(
    private readonly database: Database,
    private readonly records: Records,
    private readonly limits: Limits,
  ) {
    const { checkpoint, marks } = database.meta;
    this.#head = checkpoint;
    this.#visible = checkpoint.visible;
    this.#lastMark = marks.at(-1) ?? { ...checkpoint, time: 0 };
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
   * Checkpoints once the log since the last one outweighs the records it would write, in bytes and in rows.
   * That keeps a commit's cost in step with its change, and bounds what a restart has to replay.
   * If a kind has `wanted` one, only the bytes count.
   */
  checkpointIfWorthwhile(wanted: boolean): void {
    const { checkpoint } = this.database.meta;
    const tail = this.#head.offset - checkpoint.offset;
    // Bulk records count as commits do, so that a list that is filled in a few large ones does not stay in memory.
    const changes = this.#head.seq - checkpoint.seq + this.records.unsavedBulk;
    const worthwhile = tail >= Math.max(MIN_TAIL, this.records.unsavedSize) &&
      (wanted || changes >= 4 * this.records.unsavedCount);
    if (worthwhile || tail >= MAX_TAIL) this.checkpoint();
  }

  /** Only while the records hold nothing that the log does not. */
  checkpoint(): void {
    if (this.database.meta.checkpoint.seq === this.#head.seq) return;
    this.database.change({ checkpoint: this.#head }, () => this.records.save());
    this.records.saved();
  }

  /**
   * Marks the head now and then, and trims to the marks that have aged. Returns whether it made a mark:
   * clients are then told the cursor, so that those who merely had nothing to hear are not left behind it.
   */
  retain(now: number): boolean {
    const { retentionMs, retentionBytes } = this.limits;
    const aged = this.database.meta.marks.findLast((mark) =>
      now - mark.time >= retentionMs || this.#head.offset - mark.offset >= retentionBytes
    );
    if (aged) {
      if (this.database.meta.checkpoint.seq < aged.seq) this.checkpoint();
      const marks = this.database.meta.marks.filter((mark) => mark.seq > aged.seq);
      this.database.change({ marks, horizon: aged.visible }, () => this.database.trimLog(aged.seq));
    }
    if (now < this.#nextMarkAt() && this.#head.offset - this.#lastMark.offset < retentionBytes / 4) {
      return false;
    }
    const mark = { ...this.#head, time: Math.ceil(now) };
    this.database.change({ marks: [...this.database.meta.marks, mark] });
    this.#lastMark = mark;
    return true;
  }

  /** When `retain` next has work, if nothing more is written. */
  get dueAt(): number {
    const oldest = this.database.meta.marks[0]?.time ?? Infinity;
    return Math.min(oldest + this.limits.retentionMs, this.#nextMarkAt());
  }

  #nextMarkAt(): number {
    return this.#head.seq > this.#lastMark.seq ? this.#lastMark.time + this.limits.retentionMs / 2 : Infinity;
  }
}
