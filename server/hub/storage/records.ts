import type { Database, RecordQuery } from "./database.ts";
import { weigh, weighText } from "./memory.ts";
import type { Trait, TraitIndex } from "./record_traits.ts";
import { compareKeys, LAST_KEY, SortedKeys, startingWith } from "./sorted_keys.ts";

interface Slot {
  /** Undefined for a record that is known to be absent, or that is still to be built. */
  value: object | undefined;
  build: (() => object) | undefined;
  /** About the length of its JSON, which is what saving it costs. */
  size: number;
  /** Bytes of heap for each character, as last measured. */
  density: number;
  /** Its size then. */
  weighedAt: number;
  /** In bytes of heap. */
  weight: number;
  unsaved: boolean;
}

/** What the records do with the hub's memory. */
export interface MemoryMeter {
  add(bytes: number): void;
  makeRoom(): void;
}

const SLOT_WEIGHT = 200;
const USUAL_DENSITY = 3;
/** From this size on, a record in memory is weighed again when it has doubled, and when it is saved. */
const WORTH_WEIGHING = 32 * 1024;

/**
 * Keyed JSON records, in order. A changed one stays in memory until a checkpoint saves it, and the others
 * are loaded when they are read. Every answer is of memory and disk together.
 */
export class Records {
  readonly #slots = new Map<string, Slot>();
  #unsaved = new SortedKeys();
  #unsavedBulk = 0;
  #unsavedSize = 0;
  #unsavedWeight = 0;
  #heaviestUnsaved = 0;
  #mayHaveGainedData = false;

  /** `onUnreadable` hears when the disk fails a read, of any record but a `readFirst` one. */
  constructor(
    private readonly database: Database,
    private readonly traits: TraitIndex,
    private readonly meter: MemoryMeter,
    private readonly onUnreadable: (cause: unknown) => void,
  ) {}

  /** Leaves out the bulk records. Most are written once, so waiting to save them spares no row. */
  get unsavedCount(): number {
    return this.#unsaved.size - this.#unsavedBulk;
  }

  /** Whether a record that counts as data has been changed since these were loaded. */
  get mayHaveGainedData(): boolean {
    return this.#mayHaveGainedData;
  }

  get unsavedBulk(): number {
    return this.#unsavedBulk;
  }

  get unsavedSize(): number {
    return this.#unsavedSize;
  }

  /** The heap that a checkpoint would let go of. One record is left out: a store in use must fit anyhow. */
  get pinnedWeight(): number {
    return this.#unsavedWeight - this.#heaviestUnsaved;
  }

  get<Value>(key: string): Value | undefined {
    const slot = this.#slots.get(key);
    if (slot && !slot.build) return slot.value as Value | undefined;
    this.meter.makeRoom();
    const text = slot ? undefined : this.#read(key);
    const value: object | undefined = slot ? slot.build!() : text && JSON.parse(text);
    this.#fill(key, slot ?? this.#add(key), value, slot?.size ?? text?.length ?? 0, true);
    return value as Value | undefined;
  }

  /** Like `get`, but keeps nothing in memory: for records of which there may be any number. */
  peek<Value>(key: string, fetched?: Map<string, string>): Value | undefined {
    const slot = this.#slots.get(key);
    if (slot) return (slot.build ? slot.build() : slot.value) as Value | undefined;
    const text = fetched?.get(key) ?? this.#read(key);
    return text === undefined ? undefined : JSON.parse(text);
  }

  /** One query for a run of neighbours, to be handed to `peek` in the same turn. */
  fetchRun(first: string, last: string): Map<string, string> {
    return this.#reportingFailure(() => this.database.readShortRecords(first, last));
  }

  /** Undefined deletes. Without a `size`, the last one stands. The caller sees to it that it is logged. */
  set(key: string, value: object | undefined, size?: number): void {
    const slot = this.#toChange(key);
    size ??= slot.size;
    this.#fill(key, slot, value, size, size >= WORTH_WEIGHING && size >= 2 * slot.weighedAt);
  }

  sizeOf(key: string): number {
    return this.#slots.get(key)?.size ?? 0;
  }

  /** Like `set`, for a record that costs memory to make. `build` holds on to `held` characters meanwhile. */
  setLazily(key: string, build: () => object, size: number, held: number): void {
    const slot = this.#toChange(key);
    this.#resize(slot, size, SLOT_WEIGHT + weighText(held));
    slot.value = undefined;
    slot.build = build;
  }

  /** The keys of the records that match, without loading any. */
  keys(query: RecordQuery): string[] {
    const { from, to, reverse, limit } = query;
    const changed: string[] = [];
    for (const key of this.#unsaved.within(from, to, reverse)) {
      if (changed.length >= limit) break;
      if (matches(this.#slots.get(key)!, query)) changed.push(key);
    }
    const stored: string[] = [];
    // A page may be used up by rows that memory has since changed or deleted.
    for (let last: string | undefined, size = limit; stored.length < limit; size *= 2) {
      const page = this.#reportingFailure(() => this.database.findRecords({ ...query, limit: size }, last));
      for (const key of page) if (!this.#slots.get(key)?.unsaved) stored.push(key);
      if (page.length < size) break;
      last = page.at(-1);
    }
    return changed.concat(stored).sort((a, b) => reverse ? compareKeys(b, a) : compareKeys(a, b))
      .slice(0, limit);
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
    for (const key of this.#unsaved.all()) {
      const slot = this.#slots.get(key)!;
      const value: { expires?: number } | undefined = slot.build ? slot.build() : slot.value;
      this.database.writeRecord(key, JSON.stringify(value), value?.expires);
    }
  }

  saved(): void {
    for (const key of this.#unsaved.all()) {
      const slot = this.#slots.get(key)!;
      slot.unsaved = false;
      if (!slot.value || this.traits.has(key, "bulk")) this.#drop(key, slot);
      else this.#fill(key, slot, slot.value, slot.size, slot.size >= WORTH_WEIGHING);
    }
    this.#unsaved = new SortedKeys();
    this.#unsavedBulk =
      this.#unsavedSize =
      this.#unsavedWeight =
      this.#heaviestUnsaved =
        0;
  }

  /** Drops saved records, those loaded longest ago first, until `bytes` are free or none is left. */
  shrink(bytes: number): void {
    for (const [key, slot] of this.#slots) {
      if (bytes <= 0) return;
      if (slot.unsaved) continue;
      bytes -= slot.weight;
      this.#drop(key, slot);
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

  #add(key: string): Slot {
    const slot = {
      value: undefined,
      build: undefined,
      size: 0,
      density: USUAL_DENSITY,
      weighedAt: 0,
      weight: 0,
      unsaved: false,
    };
    this.#slots.set(key, slot);
    return slot;
  }

  #toChange(key: string): Slot {
    const slot = this.#slots.get(key) ?? this.#add(key);
    if (slot.unsaved) return slot;
    slot.unsaved = true;
    this.#mayHaveGainedData ||= !this.traits.has(key, "bookkeeping");
    this.#unsaved.add(key);
    if (this.traits.has(key, "bulk")) this.#unsavedBulk++;
    this.#unsavedSize += slot.size;
    this.#unsavedWeight += slot.weight;
    return slot;
  }

  #fill(key: string, slot: Slot, value: object | undefined, size: number, measure: boolean): void {
    if (measure && size > 0) slot.density = weigh(value) / (slot.weighedAt = size);
    slot.value = value;
    slot.build = undefined;
    this.#resize(slot, size, SLOT_WEIGHT + key.length + Math.round(size * slot.density));
  }

  #resize(slot: Slot, size: number, weight: number): void {
    if (slot.unsaved) {
      this.#unsavedSize += size - slot.size;
      this.#unsavedWeight += weight - slot.weight;
      this.#heaviestUnsaved = Math.max(this.#heaviestUnsaved, weight);
    }
    this.meter.add(weight - slot.weight);
    slot.size = size;
    slot.weight = weight;
  }

  #drop(key: string, slot: Slot): void {
    this.#slots.delete(key);
    this.meter.add(-slot.weight);
  }
}

function matches({ value, build }: Slot, { expiredBy, lasting, containing }: RecordQuery): boolean {
  if (!value) return build !== undefined;
  const { expires } = value as { expires?: number };
  return (expiredBy === undefined || (expires ?? Infinity) <= expiredBy) &&
    (!lasting || expires === undefined) &&
    (containing === undefined || JSON.stringify(value).includes(containing));
}
