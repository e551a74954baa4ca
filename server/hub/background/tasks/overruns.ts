import type { Timer } from "../../../common/clock.ts";
import type { Context } from "../../engine/context.ts";
import type { ScheduleEntry } from "../../kinds/schedule/schedule.ts";
import type { Attempt } from "./attempt.ts";

/** A task with a short timeout may await a call that takes this long to fail by itself. */
const MIN_WAIT_MS = 60_000;

/**
 * Attempts that have ended while their function still runs, because it ignores its signal. Each counts against
 * `limits.tasks` until the function returns, or until its timeout has passed a second time.
 */
export class Overruns {
  readonly #timers = new Map<ScheduleEntry, Timer>();

  constructor(private readonly context: Context, private readonly onRelease: () => void) {}

  get size(): number {
    return this.#timers.size;
  }

  /** Does nothing if the function has returned. */
  add({ entry, body }: Attempt): void {
    if (!body || this.#timers.has(entry)) return;
    const release = (): void => {
      this.#timers.get(entry)?.cancel();
      if (this.#timers.delete(entry)) this.onRelease();
    };
    this.#timers.set(entry, this.context.clock.after(Math.max(body.timeoutMs, MIN_WAIT_MS), release));
    body.ended.then(release);
  }

  /** Whether an entry would overlap itself: as the next attempt, or as the next run of one that repeats. */
  blocks({ id, key, repeat }: ScheduleEntry): boolean {
    return [...this.#timers.keys()].some((old) => old.id === id || old.key === key && old.repeat && repeat);
  }

  clear(): void {
    for (const timer of this.#timers.values()) timer.cancel();
    this.#timers.clear();
  }
}
