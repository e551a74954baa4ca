import type { Database, RecordFilter } from "./database.ts";

interface Slot {
  /** Undefined for a record that is known to be absent. */
  value: object | undefined;
  /** An estimate, for the cache's budget and for the cost of a checkpoint. */
  size: number;
}

/** Several Durable Objects may share 128 MB, and parsed JSON is a few times the size of its text. */
const CACHE_SIZE = 16 * 1024 * 1024;
const SLOT_SIZE = 200;

/** Keyed JSON records, cached. A changed one stays in memory until a checkpoint saves it. */
export class Records {
  readonly #slots = new Map<string, Slot>();
  readonly #unsaved = new Set<string>();
  #size = 0;
  unsavedSize = 0;

  constructor(private readonly database: Database) {}

  get unsavedCount(): number {
    return this.#unsaved.size;
  }

  get<Value>(key: string): Value | undefined {
    let slot = this.#slots.get(key);
    if (!slot) {
      const text = this.database.readRecord(key);
      slot = { value: text && JSON.parse(text), size: SLOT_SIZE + key.length + (text?.length ?? 0) };
      this.#slots.set(key, slot);
      this.#size += slot.size;
    }
    return slot.value as Value | undefined;
  }

  /** Undefined deletes. The caller sees to it that the change is in the log. */
  set(key: string, value: object | undefined, size: number): void {
    const before = this.#slots.get(key)?.size ?? 0;
    size += SLOT_SIZE + key.length;
    this.#slots.set(key, { value, size });
    this.#size += size - before;
    this.unsavedSize += size - (this.#unsaved.has(key) ? before : 0);
    this.#unsaved.add(key);
  }

  /** Records that may match: unsaved ones are not filtered, so the caller checks each. */
  find<Value>(prefix: string, filter: RecordFilter): [name: string, value: Value][] {
    const unsaved = [...this.#unsaved].filter((key) => key.startsWith(prefix));
    return [...new Set([...this.database.findRecords(prefix, filter), ...unsaved])].flatMap((key) => {
      const value = this.get<Value>(key);
      return value ? [[key.slice(key.indexOf(":") + 1), value]] : [];
    });
  }

  /** Writes the changed records. Call `saved` once that has committed. */
  save(): void {
    for (const key of this.#unsaved) {
      const value: { expires?: number } | undefined = this.#slots.get(key)!.value;
      this.database.writeRecord(key, JSON.stringify(value), value?.expires);
    }
  }

  saved(): void {
    this.#unsaved.clear();
    this.unsavedSize = 0;
  }

  /** Drops the oldest saved records once the cache is over its budget. */
  shrink(): void {
    if (this.#size - this.unsavedSize <= CACHE_SIZE) return;
    for (const [key, slot] of this.#slots) {
      if (this.#size - this.unsavedSize <= CACHE_SIZE * 0.75) break;
      if (this.#unsaved.has(key)) continue;
      this.#slots.delete(key);
      this.#size -= slot.size;
    }
  }
}
