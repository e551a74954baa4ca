import type { Batch } from "./batch.ts";
import type { Records } from "./records.ts";

export interface Counts {
  stores: number;
  sessions: number;
  online: number;
  /** The number of pending deletes: cleared lists whose items are still to be deleted. */
  litter?: number;
  /** When to look for expired records next, and when the last of them expires. */
  nextExpiry?: number;
  lastExpiry?: number;
  /** Set from the commit that destroys the hub until it has been erased. */
  destroyed?: true;
}

export const COUNTERS = "tally";
const ZERO: Counts = { stores: 0, sessions: 0, online: 0 };

/** Counts that would otherwise take a scan. */
export class Counters {
  /** Kept here as well, since every action and every flush reads it several times. */
  #counts: Counts | undefined;

  constructor(private readonly records: Records, private readonly batch: Batch) {}

  get counts(): Readonly<Counts> {
    return this.#counts ??= this.records.get<Counts>(COUNTERS) ?? ZERO;
  }

  count(what: "stores" | "sessions" | "online", change: number): void {
    if (change !== 0) this.change({ [what]: this.counts[what] + change });
  }

  noteExpiry(expires: number): void {
    const { nextExpiry = expires, lastExpiry = 0 } = this.counts;
    this.change({ nextExpiry: Math.min(nextExpiry, expires), lastExpiry: Math.max(lastExpiry, expires) });
  }

  change(changes: Partial<Counts>): void {
    this.batch.put(COUNTERS, this.#counts = { ...this.counts, ...changes });
  }
}
