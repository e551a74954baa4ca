import type { AlarmJob } from "./alarm_jobs.ts";
import type { Context } from "./context.ts";
import type { StateView } from "./group_commit.ts";

/** One look through the records, which takes as many turns as it needs. */
interface Pass {
  began: number;
  /** The keys to go on from. Undefined once that kind is done. */
  sessions: string | undefined;
  results: string | undefined;
  skipped: boolean;
}

const AT_ONCE = 2000;
const SLEEP_MS = 15 * 60_000;

/** Deletes expired sessions and results. Looking takes a scan, so it is done four times in their life. */
export class ExpiryJob implements AlarmJob {
  #pass: Pass | undefined;

  constructor(
    private readonly context: Context,
    private readonly batches: StateView<"sessions" | "results" | "counters">,
    private readonly inUse: (session: string) => boolean,
  ) {}

  dueAt(): number {
    const { clock, hibernates, limits } = this.context;
    const due = this.batches.state.counters.counts.nextExpiry ?? Infinity;
    if (this.#pass || !hibernates) return due;
    return Math.max(due, clock.steady() + Math.min(SLEEP_MS, limits.sessionMs / 4));
  }

  run(): void {
    const { sessions, results, counters } = this.batches.state;
    const now = this.context.clock.steady();
    if ((counters.counts.nextExpiry ?? Infinity) > now) return;
    const pass = this.#pass ??= { began: now, sessions: "", results: "", skipped: false };
    const step = (table: typeof sessions | typeof results, from: string | undefined): string | undefined => {
      const keys = from === undefined ? [] : table.expired(now, from, AT_ONCE + 1);
      for (const key of keys.slice(0, AT_ONCE)) {
        if (table === sessions && this.inUse(key)) pass.skipped = true;
        else table.delete(key);
      }
      return keys[AT_ONCE];
    };
    pass.sessions = step(sessions, pass.sessions);
    pass.results = step(results, pass.results);
    if (pass.sessions !== undefined || pass.results !== undefined) return;
    this.#pass = undefined;
    const more = pass.skipped || counters.counts.lastExpiry! > pass.began;
    counters.change({ nextExpiry: more ? Math.ceil(now + this.context.limits.sessionMs / 4) : undefined });
  }
}
