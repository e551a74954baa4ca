import type { Batch } from "./batch.ts";
import type { Counters } from "./counters.ts";
import type { Records } from "./records.ts";

export const PENDING_DELETE = "litter:";

/** Records that nothing reads any more, by the prefix of their keys. They are deleted a few at a time. */
export class PendingDeletes {
  constructor(
    private readonly records: Records,
    private readonly batch: Batch,
    private readonly counters: Counters,
  ) {}

  get empty(): boolean {
    return !this.counters.counts.litter;
  }

  add(prefix: string): void {
    this.batch.put(PENDING_DELETE + prefix, {});
    this.#count(1);
  }

  deleteSome(most: number): void {
    for (const prefix of this.records.keysUnder(PENDING_DELETE, { limit: most })) {
      const keys = this.records.keysUnder(prefix, { limit: most });
      for (const key of keys) this.batch.put(prefix + key, undefined);
      if ((most -= keys.length) === 0) return;
      this.batch.put(PENDING_DELETE + prefix, undefined);
      this.#count(-1);
    }
  }

  #count(change: number): void {
    this.counters.change({ litter: (this.counters.counts.litter ?? 0) + change || undefined });
  }
}
