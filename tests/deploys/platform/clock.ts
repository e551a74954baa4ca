import { AsyncLocalStorage } from "node:async_hooks";
import { setImmediate } from "node:timers";

/** The instance of an object whose code is running, if any. Its timers end with it. */
export const running = new AsyncLocalStorage();

const promisesSettle = () => new Promise((resolve) => setImmediate(resolve));

/** Virtual time. It passes only while a test waits. */
export class Clock {
  now = Date.UTC(2027, 0, 1);
  /** Sets of timers, by the millisecond at which they are due. */
  #due = new Map();

  after(ms, task, owner) {
    const time = this.now + Math.max(0, Math.ceil(ms));
    const timer = { task, owner };
    this.#due.set(time, (this.#due.get(time) ?? new Set()).add(timer));
    return timer;
  }

  /** What sandboxed code gets in place of the runtime's own. */
  get globals() {
    const now = () => this.now;
    const cancel = (timer) => timer && (timer.task = undefined);
    return {
      setTimeout: (task, ms = 0) => this.after(ms, task, running.getStore()),
      setInterval: (task, ms) => {
        const interval = { task };
        const beat = () => interval.task && (this.after(ms, beat), task());
        this.after(ms, beat);
        return interval;
      },
      clearTimeout: cancel,
      clearInterval: cancel,
      performance: { now },
      Date: class extends Date {
        static now = now;
      },
    };
  }

  /** Resolves to the first truthy result of `condition`. */
  async until(condition, patience = 120_000) {
    const failure = new Error(`Still false after ${patience} ms: ${condition}`);
    const deadline = this.now + patience;
    await promisesSettle();
    while (true) {
      const result = condition();
      if (result) return result;
      if (!await this.#step(deadline)) throw failure;
    }
  }

  async pass(ms) {
    const end = this.now + ms;
    await promisesSettle();
    while (await this.#step(end));
    this.now = end;
  }

  /** Lets time pass until `promise` settles, and settles as it does. */
  async finish(promise) {
    let settled = false;
    promise.then(() => settled = true, () => settled = true);
    await this.until(() => settled);
    return await promise;
  }

  #next() {
    // With a crowd's timers, counting up to the next is far quicker than looking at them all.
    for (let time = this.now; time < this.now + this.#due.size; time++) if (this.#due.has(time)) return time;
    return this.#due.keys().reduce((first, time) => Math.min(first, time), Infinity);
  }

  /** Fires the next timers. Returns false if none is due by `deadline`. */
  async #step(deadline) {
    const time = this.#next();
    if (time > deadline) return false;
    const timers = [...this.#due.get(time)];
    this.#due.delete(time);
    this.now = time;
    if (!timers.some(({ task }) => task)) return true;
    for (const timer of timers) if (timer.task && !timer.owner?.ended) running.run(timer.owner, timer.task);
    await promisesSettle();
    return true;
  }
}
