import { type Clock, withDeadline } from "../../common/clock.ts";
import { shuttingDown } from "../../common/errors.ts";

/** Lets calls wait, for a limited time, until a condition holds. */
export class Conditions {
  readonly #checks = new Set<() => void>();
  #closed = false;

  constructor(private readonly clock: Clock, private readonly timeoutMs: number) {}

  get idle(): boolean {
    return this.#checks.size === 0;
  }

  /** Resolves to false if the time runs out, or `close` is called, before `condition` holds. */
  until(condition: () => boolean): Promise<boolean> {
    let check: () => void;
    const met = new Promise<boolean>((resolve) => {
      check = () => (this.#closed || condition()) && resolve(!this.#closed);
      this.#checks.add(check);
      check();
    });
    return withDeadline(this.clock, met, this.timeoutMs, shuttingDown).catch(() => false)
      .finally(() => this.#checks.delete(check));
  }

  check(): void {
    for (const check of this.#checks) check();
  }

  close(): void {
    this.#closed = true;
    this.check();
  }
}
