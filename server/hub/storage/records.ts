import { getOwn, setOwn } from "../../../protocol/json.ts";
import type { Database, RecordQuery } from "./database.ts";
import { weigh, weighText } from "./memory.ts";
import type { Trait, TraitIndex } from "./record_traits.ts";
import { compareKeys, LAST_KEY, SortedKeys, startingWith } from "./sorted_keys.ts";

class Cached {
  /** Undefined for a record that is known to be absent, or that is still to be built. */
  value: object | undefined = undefined;
  build: (() => object) | undefined = undefined;
  /** About the length of its JSON, which is what saving it costs. */
  size = 0;
  /** Bytes of heap for each character, as last measured. */
  density = USUAL_DENSITY;
  /** Its size when it was last measured. */
  weighedAt = 0;
  /** In bytes of heap. */
  weight = 0;
  unsaved = false;
}

/** Charges the hub's memory account. */
export interface MemoryMeter {
  add(bytes: number): void;
  makeRoom(): void;
}

/** Totals of the changed records that no checkpoint has saved. */
class UnsavedTotals {
  /** Leaves out the `bulk` records. */
  count = 0;
  bulk = 0;
  size = 0;
  weight = 0;
  heaviest = 0;
}

const RECORD_WEIGHT = 200;
const USUAL_DENSITY = 3;
/** From this size on, a record in memory is weighed again when it has doubled, and when it is saved. */
const WORTH_WEIGHING = 32 * 1024;

/**
 * Keyed JSON records, in order. A changed record stays in memory until a checkpoint saves it, and the others
 * are loaded when they are read. Queries see memory and disk together.
 */
export class Records {
  readonly #cache = new Map<string, Cached>();
  #unsavedKeys = new SortedKeys();
  #unsaved = new UnsavedTotals();
  #mayHaveGainedData = false;

  /** `onUnreadable` is called when the disk fails to read any record but a `readFirst` one. */
  constructor(
    private readonly database: Database,
    private readonly traits: TraitIndex,
    private readonly meter: MemoryMeter,
    private readonly onUnreadable: (cause: unknown) => void,
  ) {}

  get unsaved(): Readonly<UnsavedTotals> {
    return this.#unsaved;
  }

  /** Whether a record that counts as data has been changed since these were loaded. */
  get mayHaveGainedData(): boolean {
    return this.#mayHaveGainedData;
  }

  /** The heap that a checkpoint would free. The heaviest record is left out, as a store in use must fit anyway. */
  get pinnedWeight(): number {
    return this.#unsaved.weight - this.#unsaved.heaviest;
  }

  get<Value>(key: string): Value | undefined {
    const cached = this.#cache.get(key);
    if (cached && !cached.build) return cached.value as Value | undefined;
    this.meter.makeRoom();
    const text = cached ? undefined : this.#read(key);
    const value: object | undefined = cached ? cached.build!() : text && JSON.parse(text);
    this.#fill(key, cached ?? this.#add(key), value, cached?.size ?? text?.length ?? 0, true);
    return value as Value | undefined;
  }

  /** Like `get`, but keeps nothing in memory: for records of which there may be any number. */
  peek<Value>(key: string, fetched?: Map<string, string>): Value | undefined {
    const cached = this.#cache.get(key);
    if (cached) return (cached.build ? cached.build() : cached.value) as Value | undefined;
    const text = fetched?.get(key) ?? this.#read(key);
    return text === undefined ? undefined : JSON.parse(text);
  }

  /** Reads adjacent records in one query. Pass the result to `peek` in the same turn. */
  prefetch(first: string, last: string): Map<string, string> {
    return this.#reportingFailure(() => this.database.readShortRecords(first, last));
  }

  /** Undefined deletes. Without a `size`, the last one is kept. The caller must log the change. */
  set(key: string, value: object | undefined, size?: number): void {
    const cached = this.#toChange(key);
    size ??= cached.size;
    this.#fill(key, cached, value, size, size >= WORTH_WEIGHING && size >= 2 * cached.weighedAt);
  }

  /** Returns whether the record exists. `size` is about what the member adds to it. */
  setMember(key: string, path: string[], value: unknown, size: number): boolean {
    const record = this.get<object>(key);
    if (!record) return false;
    const parent = path.slice(0, -1).reduce<unknown>(getOwn, record) as object;
    const name = path.at(-1)!;
    const growth = size * (Number(value !== undefined) - Number(Object.hasOwn(parent, name)));
    if (value === undefined) Reflect.deleteProperty(parent, name);
    else setOwn(parent, name, value);
    this.set(key, record, Math.max(size, this.#cache.get(key)!.size + growth));
    return true;
  }

  /** Like `set`, for a record that is built on first use. Until then `build` keeps `held` characters alive. */
  setLazily(key: string, build: () => object, size: number, held: number): void {
    const cached = this.#toChange(key);
    this.#resize(cached, size, RECORD_WEIGHT + weighText(held));
    cached.value = undefined;
    cached.build = build;
  }

  /** The keys of the records that match, without loading any. */
  keys(query: RecordQuery): string[] {
    const { from, to, reverse, limit } = query;
    const changed: string[] = [];
    for (const key of this.#unsavedKeys.within(from, to, reverse)) {
      if (changed.length >= limit) break;
      if (matches(this.#cache.get(key)!, query)) changed.push(key);
    }
    const stored: string[] = [];
    // Every row of a page may have been changed or deleted in memory, so the pages grow.
    for (let last: string | undefined, size = limit; stored.length < limit; size *= 2) {
      const page = this.#reportingFailure(() => this.database.findRecords({ ...query, limit: size }, last));
      for (const key of page) if (!this.#cache.get(key)?.unsaved) stored.push(key);
      if (page.length < size) break;
      last = page.at(-1);
    }
    return changed.concat(stored).sort((a, b) => reverse ? compareKeys(b, a) : compareKeys(a, b))
      .slice(0, limit);
  }

  /** Like `keys`, for those that start with `prefix`. They are returned without it. */
  keysUnder(prefix: string, query: Partial<RecordQuery>): string[] {
    return this.keys({ ...startingWith(prefix), limit: Infinity, ...query })
      .map((key) => key.slice(prefix.length));
  }

  /** Whether every record has this trait. It takes one query for each prefix, however many records that has. */
  allHave(trait: Trait): boolean {
    for (let from = "";;) {
      const [key] = this.keys({ from, to: LAST_KEY, limit: 1 });
      if (key === undefined) return true;
      const prefix = this.traits.prefixWith(key, trait);
      if (!prefix) return false;
      from = startingWith(prefix).to;
    }
  }

  /** Writes the changed records. Call `saved` once that has committed. */
  save(): void {
    for (const key of this.#unsavedKeys.all()) {
      const cached = this.#cache.get(key)!;
      const value: { expires?: number } | undefined = cached.build ? cached.build() : cached.value;
      this.database.writeRecord(key, JSON.stringify(value), value?.expires);
    }
  }

  saved(): void {
    for (const key of this.#unsavedKeys.all()) {
      const cached = this.#cache.get(key)!;
      cached.unsaved = false;
      if (!cached.value || this.traits.has(key, "bulk")) this.#drop(key, cached);
      else this.#fill(key, cached, cached.value, cached.size, cached.size >= WORTH_WEIGHING);
    }
    this.#unsavedKeys = new SortedKeys();
    this.#unsaved = new UnsavedTotals();
  }

  /** Drops saved records, those loaded longest ago first, until `bytes` are free or none is left. */
  shrink(bytes: number): void {
    for (const [key, cached] of this.#cache) {
      if (bytes <= 0) return;
      if (cached.unsaved) continue;
      bytes -= cached.weight;
      this.#drop(key, cached);
    }
  }

  #read(key: string): string | undefined {
    const read = (): string | undefined => this.database.readRecord(key);
    return this.traits.has(key, "readFirst") ? read() : this.#reportingFailure(read);
  }

  #reportingFailure<T>(read: () => T): T {
    try {
      return read();
    } catch (cause) {
      this.onUnreadable(cause);
      throw cause;
    }
  }

  #add(key: string): Cached {
    const cached = new Cached();
    this.#cache.set(key, cached);
    return cached;
  }

  #toChange(key: string): Cached {
    const cached = this.#cache.get(key) ?? this.#add(key);
    if (cached.unsaved) return cached;
    cached.unsaved = true;
    this.#mayHaveGainedData ||= !this.traits.has(key, "bookkeeping");
    this.#unsavedKeys.add(key);
    if (this.traits.has(key, "bulk")) this.#unsaved.bulk++;
    else this.#unsaved.count++;
    this.#unsaved.size += cached.size;
    this.#unsaved.weight += cached.weight;
    return cached;
  }

  #fill(key: string, cached: Cached, value: object | undefined, size: number, measure: boolean): void {
    if (measure && size > 0) cached.density = weigh(value) / (cached.weighedAt = size);
    cached.value = value;
    cached.build = undefined;
    this.#resize(cached, size, RECORD_WEIGHT + key.length + Math.round(size * cached.density));
  }

  #resize(cached: Cached, size: number, weight: number): void {
    if (cached.unsaved) {
      this.#unsaved.size += size - cached.size;
      this.#unsaved.weight += weight - cached.weight;
      this.#unsaved.heaviest = Math.max(this.#unsaved.heaviest, weight);
    }
    this.meter.add(weight - cached.weight);
    cached.size = size;
    cached.weight = weight;
  }

  #drop(key: string, cached: Cached): void {
    this.#cache.delete(key);
    this.meter.add(-cached.weight);
  }
}

function matches({ value, build }: Cached, { expiredBy, lasting, containing }: RecordQuery): boolean {
  if (!value) return build !== undefined;
  const { expires } = value as { expires?: number };
  return (expiredBy === undefined || (expires ?? Infinity) <= expiredBy) &&
    (!lasting || expires === undefined) &&
    (containing === undefined || JSON.stringify(value).includes(containing));
}
