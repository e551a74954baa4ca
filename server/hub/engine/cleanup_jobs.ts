import type { AlarmJob } from "./alarm_jobs.ts";
import type { Context } from "./context.ts";
import type { StateView } from "./group_commit.ts";

/** One scan of the records, which may take several turns. */
interface Scan {
  began: number;
  /** The keys to go on from. Undefined once that kind is done. */
  sessions: string | undefined;
  results: string | undefined;
  skipped: boolean;
}

const AT_ONCE = 2000;
const HIBERNATING_DELAY_MS = 15 * 60_000;

/** Deletes expired sessions and results. That takes a scan, so it is done four times per `sessionMs`. */
export class ExpiryJob implements AlarmJob {
  #scan: Scan | undefined;

  constructor(
    private readonly context: Context,
    private readonly batches: StateView<"sessions" | "results" | "counters">,
    private readonly inUse: (session: string) => boolean,
  ) {}

  dueAt(): number {
    const { clock, hibernates, limits } = this.context;
    const due = this.batches.state.counters.counts.nextExpiry ?? Infinity;
    if (this.#scan || !hibernates) return due;
    return Math.max(due, clock.steady() + Math.min(HIBERNATING_DELAY_MS, limits.sessionMs / 4));
  }

  run(): void {
    const { sessions, results, counters } = this.batches.state;
    const now = this.context.clock.steady();
    if ((counters.counts.nextExpiry ?? Infinity) > now) return;
    const scan = this.#scan ??= { began: now, sessions: "", results: "", skipped: false };
    const step = (table: typeof sessions | typeof results, from: string | undefined): string | undefined => {
      const keys = from === undefined ? [] : table.expired(now, from, AT_ONCE + 1);
      for (const key of keys.slice(0, AT_ONCE)) {
        if (table === sessions && this.inUse(key)) scan.skipped = true;
        else table.delete(key);
      }
      return keys[AT_ONCE];
    };
    scan.sessions = step(sessions, scan.sessions);
    scan.results = step(results, scan.results);
    if (scan.sessions !== undefined || scan.results !== undefined) return;
    this.#scan = undefined;
    const more = scan.skipped || counters.counts.lastExpiry! > scan.began;
    counters.change({ nextExpiry: more ? Math.ceil(now + this.context.limits.sessionMs / 4) : undefined });
  }
}

/** Deletes the items of cleared lists, a few in each turn, so that other work goes on. */
export class DeleteJob implements AlarmJob {
  constructor(private readonly context: Context, private readonly batches: StateView<"pendingDeletes">) {}

  dueAt(): number {
    return this.batches.state.pendingDeletes.empty ? Infinity : this.context.clock.steady();
  }

  run(): void {
    const { pendingDeletes } = this.batches.state;
    if (!pendingDeletes.empty) pendingDeletes.deleteSome(AT_ONCE);
  }
}
