import { encodeEntry, type EventHeader, type LogEntry } from "./log_entries.ts";
import type { Records } from "./records.ts";

export type LoggedEvent = LogEntry<EventHeader>;

/** What a batch did to one key, as the message that its subscribers are sent. */
export interface KeyUpdate {
  key: string;
  message: string;
  /** @backcompat 0.1.0: the message for its client, which has no splice and keeps the old order of keys. */
  plain?(): string;
}

/** The commits that the next write will make durable. */
export class Batch {
  #seq = 0;
  #size = 0;
  #empty = true;
  #entries: string[] = [];
  #events: LoggedEvent[] = [];
  #updates: KeyUpdate[] = [];
  readonly #loggedWhole = new Set<string>();

  /** `onFirstChange` is called when the batch stops being empty. */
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

  add(entry: string): void {
    this.#entries.push(entry);
    this.grow(entry.length);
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
    this.#loggedWhole.add(key);
    this.grow(size ?? key.length);
  }

  logsWhole(key: string): boolean {
    return this.#loggedWhole.has(key);
  }

  /** Changes one member of a record, if that exists, and logs only the member. Undefined deletes. */
  putMember(key: string, path: string[], value: unknown): void {
    const entry = encodeEntry({ type: "member", key, path }, JSON.stringify(value) ?? "");
    if (this.records.setMember(key, path, value, entry.length) && !this.logsWhole(key)) this.add(entry);
  }

  /** Empties the batch. */
  seal(): { entries: string[]; updates: KeyUpdate[]; events: LoggedEvent[] } {
    const sealed = { entries: this.#entries, updates: this.#updates, events: this.#events };
    if (this.#loggedWhole.size > 0) {
      for (const key of this.#loggedWhole) {
        const record = this.records.get<object>(key);
        const body = record ? JSON.stringify(record) : "";
        this.records.set(key, record, body.length);
        sealed.entries.push(encodeEntry({ type: "record", key }, body));
      }
      this.#loggedWhole.clear();
    }
    this.#entries = [];
    this.#events = [];
    this.#updates = [];
    this.#size = 0;
    this.#empty = true;
    return sealed;
  }
}
