import type { WireError } from "../../../../protocol/errors.ts";
import type { ScheduleStatus } from "../../../app/schedule_types.ts";
import { crc32 } from "../../../common/checksum.ts";
import type { Batch } from "../../storage/batch.ts";
import type { Database } from "../../storage/database.ts";
import type { Records } from "../../storage/records.ts";
import { sortable } from "../../storage/sorted_keys.ts";

export interface Repeat {
  every?: number;
  cron?: string;
  timeZone?: string;
  /** The time of the first run, which `every` counts from. */
  start: number;
}

/** An action or a task to run. */
export interface Job {
  name: string;
  /** A `Payload` as JSON text, which takes the least memory and which no handler can change. */
  payload: string;
  /** Where it is to run, if that is another hub. */
  hub?: string;
  /** The hub that sent it, if that is another. */
  from?: string;
  repeat?: Repeat;
}

/** `failedMessage` is shown as `failed`. It has its own index, because a failed message never expires. */
export type StoredStatus = ScheduleStatus | "failedMessage";

export interface ScheduleEntry extends Job {
  key: string;
  /** The same for each attempt, and new for each run of an entry that repeats. */
  id: string;
  /** Orders the entries that have the same time. */
  order: number;
  status: StoredStatus;
  at: number;
  attempt?: number;
  /** Attempts that do not count: those that a shutdown cut short, and those before a manual retry. */
  spared?: number;
  error?: WireError;
}

/** What delays the messages from one hub. It is stored only while something does. */
export interface SenderRecord {
  failed: number;
  /** The key of the message that waits for its next attempt. The later ones wait behind it. */
  retrying?: string;
  /** The key of the last message that waits behind it, which stays deferred if `retrying` is cancelled. */
  deferred?: string;
}

/** Kept so that the entries need not be scanned. */
interface Summary {
  made: number;
  changes: number;
  counts: Record<StoredStatus, number>;
  /** The position of the first entry of each status. */
  firsts: Partial<Record<StoredStatus, string>>;
}

/** Starts the key of an entry that was given none. */
export const UNNAMED = "~";

const SUMMARY = "schedule:summary";
const ENTRY = "schedule:entry:";
const SENDER = "schedule:sender:";
/** Starts the key of a message from another hub, so that those can be found without reading the rest. */
const RECEIVED = `${UNNAMED}~`;
const EMPTY: Summary = {
  made: 0,
  changes: 0,
  counts: { pending: 0, queued: 0, running: 0, failed: 0, failedMessage: 0 },
  firsts: {},
};
const DIGITS = sortable(0).length;
const ENTRY_SIZE = 120;
/** A wake replays about this many changes at most, however many entries there are. */
const CHANGES_PER_CHECKPOINT = 1000;

/** A hub's entries by key, with an index for each status that is in order of time. */
export class Schedule {
  #loaded: Summary | undefined;
  #checkpointDueAt = 0;
  #hubTag: string | undefined;

  constructor(
    private readonly records: Records,
    private readonly batch: Batch,
    private readonly database: Pick<Database, "epoch" | "meta">,
    private readonly hub: string,
  ) {}

  get counts(): Readonly<Summary["counts"]> {
    return this.#summary.counts;
  }

  /** The entries that count against `limits.scheduled`: all but the failed ones that will be forgotten. */
  get size(): number {
    const { pending, queued, running, failedMessage } = this.counts;
    return pending + queued + running + failedMessage;
  }

  /** Each change makes new records, so commits would never outnumber the unsaved records. */
  get wantsCheckpoint(): boolean {
    return this.database.meta.checkpoint.seq < this.#checkpointDueAt;
  }

  get(key: string): ScheduleEntry | undefined {
    return this.records.get(ENTRY + key);
  }

  /** The time of `first`, without reading it. Infinity if there is none. */
  firstAt(status: StoredStatus): number {
    const position = this.#summary.firsts[status];
    return position === undefined ? Infinity : Number(position.slice(0, DIGITS));
  }

  first(status: StoredStatus): ScheduleEntry | undefined {
    const position = this.#summary.firsts[status];
    return position === undefined ? undefined : this.at(position);
  }

  at(position: string): ScheduleEntry {
    return this.get(position.slice(2 * DIGITS))!;
  }

  /** In order, from the one that follows `after`. */
  positions(status: StoredStatus, limit: number, after = ""): string[] {
    const first = this.#summary.firsts[status];
    if (first === undefined) return [];
    const index = indexOf(status);
    // Starting at the first entry skips the keys of entries that were deleted since the last checkpoint.
    const from = index + (after < first ? first : `${after}\u0001`);
    return this.records.keysUnder(index, { from, limit });
  }

  sender(hub: string): SenderRecord {
    return this.records.get(SENDER + hub) ?? { failed: 0 };
  }

  /** Whether any received message is unfinished, or any message has failed. */
  get hasMessages(): boolean {
    return this.counts.failedMessage + this.records.keysUnder(ENTRY + RECEIVED, { limit: 1 }).length > 0;
  }

  /** Those messages, in order within each status. Each page comes from `size` entries of an index. */
  *messagePages(size: number): Iterable<ScheduleEntry[]> {
    for (const status of ["failedMessage", "running", "queued", "pending"] as const) {
      const isMessage = (position: string): boolean =>
        status === "failedMessage" || position.startsWith(RECEIVED, 2 * DIGITS);
      for (let page: string[] = []; (page = this.positions(status, size, page.at(-1))).length > 0;) {
        yield page.filter(isMessage).map((position) => this.at(position));
      }
    }
  }

  /** Makes a pending entry, in place of any that has the key. */
  add({ name, payload, hub, from, repeat }: Job, at: number, key?: string): ScheduleEntry {
    const order = this.#nextOrder();
    const id = this.#idOf(order);
    if (key !== undefined) this.delete(key);
    key ??= (from === undefined ? UNNAMED : RECEIVED) + id;
    return this.#insert({ key, id, order, status: "pending", at, name, payload, hub, from, repeat });
  }

  /** Takes over an entry from an earlier hub of this name. Its key must be free. */
  inherit(entry: ScheduleEntry, now: number): void {
    const inherited = this.#insert({ ...entry, order: this.#nextOrder() });
    if (entry.status !== "pending") return;
    if (entry.error) this.setRetrying(inherited);
    else if (entry.from !== undefined && entry.at > now) this.defer(inherited, entry.at);
  }

  /** Gives a new id to an entry that was imported from a hub of another name, as other hubs may have it too. */
  withOwnId(entry: ScheduleEntry): ScheduleEntry {
    // @backcompat 0.2.0: its ids have no tag, and start with the epoch.
    const own = entry.id.endsWith(this.#tag) || entry.id.startsWith(this.database.epoch.slice(0, 16));
    return own ? entry : this.change(entry, { id: this.#idOf(this.#nextOrder()) });
  }

  /** Makes the later messages of the same sender wait, until this one is changed or deleted. */
  setRetrying({ from, key }: ScheduleEntry): void {
    if (from !== undefined) this.#putSender(from, { ...this.sender(from), retrying: key });
  }

  /** Defers a message that has to wait behind another. */
  defer(entry: ScheduleEntry, at: number): void {
    this.change(entry, { at });
    this.#putSender(entry.from!, { ...this.sender(entry.from!), deferred: entry.key });
  }

  change(entry: ScheduleEntry, changes: Partial<ScheduleEntry>): ScheduleEntry {
    this.delete(entry.key);
    return this.#insert({ ...entry, ...changes });
  }

  delete(key: string): void {
    const entry = this.get(key);
    if (!entry) return;
    const { status } = entry;
    const position = positionOf(entry);
    let first = this.#summary.firsts[status];
    if (first === position) {
      first = this.counts[status] > 1 ? this.positions(status, 1, position)[0] : undefined;
    }
    this.batch.put(ENTRY + key, undefined);
    this.batch.put(indexOf(status) + position, undefined);
    this.#updateSummary(status, -1, first);
    this.#updateSender(entry, -1);
  }

  get #summary(): Summary {
    if (this.#loaded) return this.#loaded;
    const stored = this.records.get<Summary>(SUMMARY) ?? EMPTY;
    // @backcompat 0.2.0: it counted fewer statuses.
    return this.#loaded = { ...stored, counts: { ...EMPTY.counts, ...stored.counts } };
  }

  /** Ends the ids that are made under this hub's name. */
  get #tag(): string {
    return this.#hubTag ??= `-${crc32(new TextEncoder().encode(this.hub), 0).toString(36)}`;
  }

  #nextOrder(): number {
    this.#loaded = { ...this.#summary, made: this.#summary.made + 1 };
    return this.#loaded.made;
  }

  #idOf(order: number): string {
    return `${this.database.epoch}-${this.batch.seq}-${order}${this.#tag}`;
  }

  #insert(entry: ScheduleEntry): ScheduleEntry {
    const position = positionOf(entry);
    const first = this.#summary.firsts[entry.status] ?? position;
    this.batch.put(ENTRY + entry.key, entry, ENTRY_SIZE + entry.payload.length);
    this.batch.put(indexOf(entry.status) + position, {}, position.length);
    this.#updateSummary(entry.status, 1, position < first ? position : first);
    this.#updateSender(entry, 1);
    return entry;
  }

  #updateSender({ from, key, status }: ScheduleEntry, change: number): void {
    if (from === undefined) return;
    const record = this.sender(from);
    if (status === "failedMessage") this.#putSender(from, { ...record, failed: record.failed + change });
    else if (key === record.retrying) this.#putSender(from, { ...record, retrying: undefined });
    else if (key === record.deferred) this.#putSender(from, { ...record, deferred: undefined });
  }

  #putSender(hub: string, record: SenderRecord): void {
    const { failed, retrying, deferred } = record;
    this.batch.put(SENDER + hub, failed > 0 || retrying || deferred ? record : undefined);
  }

  #updateSummary(status: StoredStatus, change: number, first: string | undefined): void {
    const { made, changes, counts, firsts } = this.#summary;
    this.#loaded = {
      made,
      changes: (changes + 1) % CHANGES_PER_CHECKPOINT,
      counts: { ...counts, [status]: counts[status] + change },
      firsts: { ...firsts, [status]: first },
    };
    // An empty schedule leaves no record.
    this.batch.put(SUMMARY, this.size + this.counts.failed > 0 ? this.#loaded : undefined);
    if (this.#loaded.changes === 0) this.#checkpointDueAt = this.batch.seq;
  }
}

export function shownStatus(status: StoredStatus): ScheduleStatus {
  return status === "failedMessage" ? "failed" : status;
}

/** Sorts by time, and then in the order made. */
export function positionOf({ at, order, key }: ScheduleEntry): string {
  return sortable(at) + sortable(order) + key;
}

function indexOf(status: StoredStatus): string {
  return `schedule:${status}:`;
}
