import type { Timer } from "../../../common/clock.ts";
import type { Context } from "../../engine/context.ts";
import type { ScheduleEntry } from "../../kinds/schedule/schedule.ts";
import type { Attempt } from "./attempt.ts";

/** However short a task's timeout is, the call that it waits for may take this long to give up by itself. */
const LEAST_WAIT_MS = 60_000;

/**
 * Attempts that have ended while their function still runs, because it does not heed its signal. Each keeps its
 * place until the function returns. One that never does gives it up after its timeout has passed once more.
 */
export class Overruns {
  readonly #timers = new Map<ScheduleEntry, Timer>();

  constructor(private readonly context: Context, private readonly onFreePlace: () => void) {}

  get size(): number {
    return this.#timers.size;
  }

  /** Does nothing if the function has returned. */
  add({ entry, body }: Attempt): void {
    if (!body || this.#timers.has(entry)) return;
    const release = (): void => {
      this.#timers.get(entry)?.cancel();
      if (this.#timers.delete(entry)) this.onFreePlace();
    };
    this.#timers.set(entry, this.context.clock.after(Math.max(body.timeoutMs, LEAST_WAIT_MS), release));
    body.ended.then(release);
  }

  /** Whether an entry would overlap itself: as the next attempt, or as the next run of one that repeats. */
  holdsUp({ id, key, repeat }: ScheduleEntry): boolean {
    return [...this.#timers.keys()].some((old) => old.id === id || old.key === key && old.repeat && repeat);
  }

  clear(): void {
    for (const timer of this.#timers.values()) timer.cancel();
    this.#timers.clear();
  }
}
