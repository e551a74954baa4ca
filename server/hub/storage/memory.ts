import { isContainer } from "../../../protocol/json.ts";

/** Holds memory that it can free. */
export interface MemoryHolder {
  /** Frees about `bytes` of what is only a cache. */
  shrink(bytes: number): void;
  /** Frees everything, unless that is in use. */
  release(): void;
}

interface Total {
  used: number;
  ticks: number;
  readonly accounts: Set<Account>;
}

/** Freeing a little more than is needed saves the next load from doing it again. */
const TARGET = 0.8;
/** The bytes of an empty hub. Charging them also limits how many accounts of collected holders pile up. */
const BASE_WEIGHT = 8 * 1024;

/** The heap that all the hubs of an isolate may use for their data. The least recently used is freed first. */
export class MemoryBudget {
  readonly #total: Total = { used: 0, ticks: 0, accounts: new Set() };
  #overhead = 0;

  constructor(readonly bytes: number) {}

  /** What the loaded hubs weigh besides their data. At most half the budget is charged, so that data still fits. */
  setOverhead(bytes: number): void {
    const overhead = Math.min(bytes, this.bytes / 2);
    this.#total.used += overhead - this.#overhead;
    this.#overhead = overhead;
  }

  /** The holder is referenced weakly, since nothing tells when a Durable Object has been evicted. */
  open(holder: MemoryHolder): Account {
    const account = new Account(new WeakRef(holder), this.#total);
    this.#total.accounts.add(account);
    account.add(BASE_WEIGHT);
    return account;
  }

  /** Frees memory until the budget is kept. `asking` is in use, so it is shrunk but not released. */
  enforce(asking: Account): void {
    if (this.#total.used <= this.bytes) return;
    const accounts = [...this.#total.accounts].sort((a, b) => a.usedAt - b.usedAt);
    const excess = (): number => this.#total.used - TARGET * this.bytes;
    for (const account of accounts) {
      const holder = account.holder.deref();
      if (!holder) account.close();
      else if (excess() > 0) holder.shrink(excess());
    }
    for (const account of accounts) {
      if (excess() > 0 && account !== asking) account.holder.deref()?.release();
    }
  }
}

/** One holder's part of a budget. */
export class Account {
  usedAt = 0;
  #used = 0;
  #open = true;

  constructor(readonly holder: WeakRef<MemoryHolder>, private readonly total: Total) {}

  add(bytes: number): void {
    if (!this.#open) return;
    this.#used += bytes;
    this.total.used += bytes;
    if (bytes >= 0) this.usedAt = ++this.total.ticks;
  }

  close(): void {
    this.add(-this.#used);
    this.#open = false;
    this.total.accounts.delete(this);
  }
}

/** The most bytes that a string takes. V8 uses two for every character once one character needs two. */
export function weighText(length: number): number {
  return 24 + 2 * length;
}

/** About how many bytes of V8's heap a JSON value takes. Small objects weigh many times their text. */
export function weigh(value: unknown): number {
  if (typeof value === "string") {
    return /[^\0-\xff]/.test(value) ? weighText(value.length) : 24 + value.length;
  }
  if (!isContainer(value)) return typeof value === "number" && (value | 0) !== value ? 16 : 0;
  if (Array.isArray(value)) return value.reduce<number>((sum, item) => sum + 8 + weigh(item), 48);
  const keys = Object.keys(value);
  // An object with many keys is a hash table that holds them. Smaller objects share their short keys.
  const wide = keys.length > 16;
  return keys.reduce(
    (sum, key) => sum + (wide || key.length > 32 ? 48 + weigh(key) : 8) + weigh(value[key]),
    56,
  );
}
