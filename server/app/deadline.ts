/** The longest delay a timer takes; a longer one would fire at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** Settles as `work` does, or rejects with `onTimeout()` if that takes more than `ms`. */
export function withDeadline<T>(work: T | PromiseLike<T>, ms: number, onTimeout: () => Error): Promise<T> {
  return new Promise<T>((resolve, reject) => {
    const timer = setTimeout(() => reject(onTimeout()), Math.min(ms, MAX_TIMER_MS));
    Promise.resolve(work).then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
