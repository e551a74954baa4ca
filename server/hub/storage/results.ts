import type { Batch } from "./batch.ts";
import type { Counters } from "./counters.ts";
import type { Records } from "./records.ts";

/** The outcome that is stored under an idempotency key. */
export interface ResultRecord {
  fingerprint: string;
  /** Whether the action was internal when it ran. */
  internal?: boolean;
  /** The members of a reply, as JSON without its braces. */
  outcome: string;
  expires: number;
}

const PREFIX = "result:";

export class Results {
  constructor(
    private readonly records: Records,
    private readonly batch: Batch,
    private readonly counters: Counters,
  ) {}

  get(key: string): ResultRecord | undefined {
    return this.records.get(PREFIX + key);
  }

  put(key: string, result: ResultRecord): void {
    this.batch.put(PREFIX + key, result, result.outcome.length);
    this.counters.noteExpiry(result.expires);
  }

  delete(key: string): void {
    this.batch.put(PREFIX + key, undefined);
  }

  /** In order, starting at `from`. */
  expired(now: number, from: string, limit: number): string[] {
    return this.records.keysUnder(PREFIX, { from: PREFIX + from, expiredBy: now, limit });
  }
}
