import { type Clock, systemClock, type Timer } from "../common/clock.ts";

/** With `realTime` its timers fire by themselves, and otherwise only when the time is moved. */
class Timeline implements Clock {
  readonly #timers = new Set<{ due: number; task: () => void }>();
  #realTimer: Timer | undefined;

  constructor(
    readonly now: () => number,
    readonly steady: () => number,
    private readonly realTime: boolean,
  ) {}

  /** Milliseconds until the next timer is due. */
  get wait(): number {
    let due = Infinity;
    for (const timer of this.#timers) due = Math.min(due, timer.due);
    return due - this.steady();
  }

  after(ms: number, task: () => void): Timer {
    const timer = { due: this.steady() + ms, task };
    this.#timers.add(timer);
    this.#arm();
    return { cancel: () => void (this.#timers.delete(timer) && this.#arm()) };
  }

  fireDue(): void {
    const now = this.steady();
    for (const timer of [...this.#timers].sort((a, b) => a.due - b.due)) {
      if (timer.due <= now && this.#timers.delete(timer)) timer.task();
    }
    this.#arm();
  }

  #arm(): void {
    this.#realTimer?.cancel();
    const { wait } = this;
    if (this.realTime ? wait < Infinity : wait <= 0) {
      this.#realTimer = real.after(Math.ceil(wait), () => this.fireDue());
    }
  }
}

const real = systemClock();

/**
 * The date stands still until a test moves it, so that nothing is ever due by chance. A hub's short waits,
 * such as a rate limit's or a timeout, also pass in real time, or a test that met one would hang.
 */
export class TestClock {
  now: number = Date.now();
  readonly #started = performance.now();
  readonly #forHubs = new Timeline(() => this.now, () => this.now + performance.now() - this.#started, true);
  readonly #forAlarms = new Timeline(() => this.now, () => this.now, false);

  /** The clocks that `Hubs` takes. */
  get clocks(): { clock: Clock; background: Clock } {
    return { clock: this.#forHubs, background: this.#forAlarms };
  }

  /** Moves to `limit`, or to a hub's next timer if that comes first, and fires what is due by then. */
  step(limit: number): void {
    this.now = Math.max(this.now, Math.min(limit, this.now + Math.ceil(this.#forHubs.wait)));
    this.#forHubs.fireDue();
    this.#forAlarms.fireDue();
  }
}
