import type { Clock, Timer } from "./clock.ts";

interface QueuedTimer {
  readonly time: number;
  readonly task: () => void;
  /** Its place in the heap, or -1 once it has left. */
  index: number;
}

/** Runs any number of timers on one timer of the runtime. A Durable Object has only 10,000. */
export class TimerQueue implements Clock {
  readonly #heap: QueuedTimer[] = [];
  #armed: { time: number; timer: Timer } | undefined;

  constructor(private readonly clock: Clock, private readonly onError: (error: unknown) => void) {}

  now(): number {
    return this.clock.now();
  }

  steady(): number {
    return this.clock.steady();
  }

  after(ms: number, task: () => void): Timer {
    // NaN has no place in the order, and would keep the other timers from firing.
    const entry = { time: this.steady() + (ms || 0), task, index: this.#heap.length };
    this.#heap.push(entry);
    this.#sift(entry);
    this.#arm();
    return {
      cancel: () => {
        this.#remove(entry);
        // A pending timer would keep a Durable Object from hibernating.
        if (this.#heap.length === 0) this.clear();
      },
    };
  }

  clear(): void {
    for (const entry of this.#heap.splice(0)) entry.index = -1;
    this.#armed?.timer.cancel();
    this.#armed = undefined;
  }

  #arm(): void {
    const time = this.#heap[0]?.time ?? Infinity;
    if (time >= (this.#armed?.time ?? Infinity)) return;
    this.#armed?.timer.cancel();
    this.#armed = undefined;
    this.#armed = { time, timer: this.clock.after(Math.ceil(time - this.steady()), () => this.#fire()) };
  }

  #fire(): void {
    this.#armed = undefined;
    const now = this.steady();
    // Counted first, as a task may add one that is due at once.
    for (let most = this.#heap.length; most > 0 && this.#heap[0]?.time <= now; most--) {
      const [entry] = this.#heap;
      this.#remove(entry);
      try {
        entry.task();
      } catch (error) {
        this.onError(error);
      }
    }
    this.#arm();
  }

  #remove(entry: QueuedTimer): void {
    if (entry.index < 0) return;
    const last = this.#heap.pop()!;
    if (last !== entry) {
      this.#heap[last.index = entry.index] = last;
      this.#sift(last);
    }
    entry.index = -1;
  }

  /** Moves an entry up or down to its place. */
  #sift(entry: QueuedTimer): void {
    const heap = this.#heap;
    while (true) {
      const parent = entry.index > 0 ? heap[(entry.index - 1) >> 1] : undefined;
      const [left, right] = [heap[2 * entry.index + 1], heap[2 * entry.index + 2]];
      const child = right && right.time < left.time ? right : left;
      const other = parent && parent.time > entry.time ? parent : child?.time < entry.time && child;
      if (!other) return;
      [entry.index, other.index] = [other.index, entry.index];
      heap[entry.index] = entry;
      heap[other.index] = other;
    }
  }
}
