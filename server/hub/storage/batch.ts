import { getOwn, setOwn } from "../../../protocol/json.ts";
import { encodeEntry, type EventHeader, type LogEntry } from "./log_entries.ts";
import type { Records } from "./records.ts";

export type LoggedEvent = LogEntry<EventHeader>;

/** What a batch did to one key, as the message that its subscribers are sent. */
export interface KeyUpdate {
  key: string;
  message: string;
  /** @backcompat 0.1.0: the same for its client, which knows no splice and keeps the order of keys in a snapshot. */
  plain?(): string;
}

/** The commits that the next write will make durable. */
export class Batch {
  #seq = 0;
  #size = 0;
  #empty = true;
  #lines: string[] = [];
  #events: LoggedEvent[] = [];
  #updates: KeyUpdate[] = [];
  readonly #touched = new Set<string>();

  /** `onFirstChange` hears when there is something to write again. */
  constructor(private readonly records: Records, private readonly onFirstChange: () => void) {}

  /** The last commit, written or not. */
  get seq(): number {
    return this.#seq;
  }

  /** Roughly how much there is to write. */
  get size(): number {
    return this.#size;
  }

  get empty(): boolean {
    return this.#empty;
  }

  startAfter(seq: number): void {
    this.#seq = seq;
  }

  /** What is added from now on belongs to a new commit. */
  nextCommit(): number {
    return ++this.#seq;
  }

  grow(size: number): void {
    this.#size += size;
    if (!this.#empty) return;
    this.#empty = false;
    this.onFirstChange();
  }

  add(line: string): void {
    this.#lines.push(line);
    this.grow(line.length);
  }

  addEvent(header: Omit<EventHeader, "type" | "seq">, body: string): void {
    const { topic, to, except } = header;
    const event: LoggedEvent = { header: { type: "event", seq: this.#seq, topic, to, except }, body };
    this.#events.push(event);
    this.add(encodeEntry(event.header, body));
  }

  /** For a kind's `seal`. The update is sent once the batch is durable, and is not logged. */
  addUpdate(update: KeyUpdate): void {
    this.#updates.push(update);
  }

  /** Changes a record, which is logged whole, once per batch. Undefined deletes. */
  put(key: string, record: object | undefined, size?: number): void {
    this.records.set(key, record, size);
    this.#touched.add(key);
    this.grow(size ?? key.length);
  }

  logsWhole(key: string): boolean {
    return this.#touched.has(key);
  }

  /** Changes one member of a record, if that exists, and logs only the member. Undefined deletes. */
  putMember(key: string, path: string[], value: unknown): void {
    const line = encodeEntry({ type: "member", key, path }, JSON.stringify(value) ?? "");
    if (setMember(this.records, key, path, value, line.length) && !this.#touched.has(key)) this.add(line);
  }

  /** Empties the batch. */
  seal(): { lines: string[]; updates: KeyUpdate[]; events: LoggedEvent[] } {
    const sealed = { lines: this.#lines, updates: this.#updates, events: this.#events };
    if (this.#touched.size > 0) {
      for (const key of this.#touched) {
        const record = this.records.get<object>(key);
        const body = record ? JSON.stringify(record) : "";
        this.records.set(key, record, body.length);
        sealed.lines.push(encodeEntry({ type: "record", key }, body));
      }
      this.#touched.clear();
    }
    this.#lines = [];
    this.#events = [];
    this.#updates = [];
    this.#size = 0;
    this.#empty = true;
    return sealed;
  }
}

/** Returns whether there is such a record. `size` is about what the member adds to it. */
export function setMember(
  records: Records,
  key: string,
  path: string[],
  value: unknown,
  size: number,
): boolean {
  const record = records.get<object>(key);
  if (!record) return false;
  const parent = path.slice(0, -1).reduce<unknown>(getOwn, record) as object;
  const name = path.at(-1)!;
  const growth = size * (Number(value !== undefined) - Number(Object.hasOwn(parent, name)));
  if (value === undefined) Reflect.deleteProperty(parent, name);
  else setOwn(parent, name, value);
  records.set(key, record, Math.max(size, records.sizeOf(key) + growth));
  return true;
}
