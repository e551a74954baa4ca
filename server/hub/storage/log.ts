import type { Limits } from "../../app/limits.ts";
import type { Database, Position } from "./database.ts";
import { decodeEntries, type Entry, type EventHeader } from "./entries.ts";
import type { Records } from "./records.ts";

export type LoggedEvent = Entry<EventHeader>;

const MIN_TAIL = 256 * 1024;
const MAX_TAIL = 8 * 1024 * 1024;
const PAGE_ROWS = 256;
const PAGE_SIZE = 256 * 1024;
const CACHE_SIZE = 8 * 1024 * 1024;

/** The commit log: appending, reading on from a cursor, checkpoints and retention. */
export class Log {
  /** Everything up to here is durable. */
  head: Position;
  /** After a restart many clients read the same rows. */
  readonly #cache = new Map<number, LoggedEvent[]>();
  #cacheSize = 0;
  #lastMark: Position & { time: number };

  constructor(
    private readonly database: Database,
    private readonly records: Records,
    private readonly limits: Limits,
  ) {
    const { checkpoint, marks } = database.meta;
    this.head = checkpoint;
    this.#lastMark = marks.at(-1) ?? { ...checkpoint, time: 0 };
  }

  /** Whether everything that a client at `cursor` has missed is still here. */
  reaches(cursor: number): boolean {
    return cursor >= this.database.meta.horizon;
  }

  append(seq: number, text: string, visible: boolean): void {
    this.database.appendLog(seq, text);
    this.advance(seq, text.length, visible);
  }

  advance(seq: number, size: number, visible: boolean): void {
    this.head = { seq, offset: this.head.offset + size, visible: visible ? seq : this.head.visible };
  }

  /** The next page of events, and the cursor after it. */
  eventsAfter(cursor: number): { events: LoggedEvent[]; cursor: number } {
    let size = 0;
    const rows = cursor >= this.head.visible ? [] : this.database.listLog(cursor, PAGE_ROWS)
      .filter((row) => (size += row.size) - row.size < PAGE_SIZE);
    if (rows.length === 0) return { events: [], cursor: this.head.seq };
    const last = rows.at(-1)!.seq;
    if (!rows.every((row) => this.#cache.has(row.seq))) this.#load(cursor, last);
    const events = rows.flatMap((row) => this.#cache.get(row.seq)!);
    return { events: events.filter((event) => event.header.seq > cursor), cursor: last };
  }

  /** The rows of the last `commits` commits, newest first. */
  latest(commits: number): { seq: number; entries: Entry[] }[] {
    return this.database.readLog(this.head.seq - commits)
      .map(({ seq, text }) => ({ seq, entries: decodeEntries(text) })).reverse();
  }

  /**
   * Checkpoints once the log since the last one outweighs the records it would write, in bytes and in rows.
   * That keeps a commit's cost in step with its change, and bounds what a restart has to replay.
   */
  checkpointIfWorthwhile(): void {
    const { checkpoint } = this.database.meta;
    const tail = this.head.offset - checkpoint.offset;
    const worthwhile = tail >= Math.max(MIN_TAIL, this.records.unsavedSize) &&
      this.head.seq - checkpoint.seq >= 4 * this.records.unsavedCount;
    if (worthwhile || tail >= MAX_TAIL || this.records.unsavedSize >= 4 * MAX_TAIL) this.checkpoint();
  }

  checkpoint(): void {
    if (this.database.meta.checkpoint.seq === this.head.seq) return;
    this.database.change({ checkpoint: this.head }, () => this.records.save());
    this.records.saved();
  }

  /**
   * Marks the head now and then, and trims to the marks that have aged. Returns whether it made a mark:
   * clients are then told the cursor, so that those who merely had nothing to hear are not left behind it.
   */
  retain(now: number): boolean {
    const { retentionMs, retentionBytes } = this.limits;
    const aged = this.database.meta.marks.findLast((mark) =>
      now - mark.time >= retentionMs || this.head.offset - mark.offset >= retentionBytes
    );
    if (aged) {
      if (this.database.meta.checkpoint.seq < aged.seq) this.checkpoint();
      const marks = this.database.meta.marks.filter((mark) => mark.seq > aged.seq);
      this.database.change({ marks, horizon: aged.visible }, () => this.database.trimLog(aged.seq));
    }
    if (now < this.#nextMarkAt() && this.head.offset - this.#lastMark.offset < retentionBytes / 4) {
      return false;
    }
    const mark = { ...this.head, time: now };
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
    return this.head.seq > this.#lastMark.seq ? this.#lastMark.time + this.limits.retentionMs / 2 : Infinity;
  }

  #load(after: number, upTo: number): void {
    if (this.#cacheSize > CACHE_SIZE) {
      this.#cache.clear();
      this.#cacheSize = 0;
    }
    for (const { seq, text } of this.database.readLog(after, upTo)) {
      const events = decodeEntries(text).filter((entry): entry is LoggedEvent =>
        entry.header.type === "event"
      );
      this.#cache.set(seq, events);
      this.#cacheSize += text.length;
    }
  }
}
