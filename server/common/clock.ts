export interface Timer {
  cancel(): void;
}

/** Where all time comes from, so that a test can move it. */
export interface Clock {
  /** Milliseconds since 1970, for dates. It jumps when the machine's clock is set. */
  now(): number;
  /** For durations. It starts out equal to `now`, and then only counts the time that passes. */
  steady(): number;
  after(ms: number, task: () => void): Timer;
}

/** The longest delay a timer takes; a longer one would fire at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** The runtime's clock. `onTimer` is shown each timer that it starts. */
export function systemClock(onTimer?: (id: ReturnType<typeof setTimeout>) => void): Clock {
  let steady = Date.now();
  let last = performance.now();
  return {
    now: () => Date.now(),
    steady(): number {
      // In a Worker even this reading follows the machine's clock, and may go back.
      const reading = performance.now();
      steady += Math.max(0, reading - last);
      last = reading;
      return steady;
    },
    after(ms, task): Timer {
      const id = setTimeout(task, Math.max(0, Math.min(ms, MAX_TIMER_MS)));
      onTimer?.(id);
      return { cancel: () => clearTimeout(id) };
    },
  };
}

/** Settles as `work` does, or rejects with `onTimeout()` if that takes more than `ms`. */
export function withDeadline<T>(
  clock: Clock,
  work: T | PromiseLike<T>,
  ms: number,
  onTimeout: () => Error,
): Promise<T> {
  return new Promise<T>((resolve, reject) => {
    const timer = clock.after(ms, () => reject(onTimeout()));
    Promise.resolve(work).then(resolve, reject).finally(() => timer.cancel());
  });
}
