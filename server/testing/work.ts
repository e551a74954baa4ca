import { UplinkError } from "../../protocol/errors.ts";
import { systemClock } from "../common/clock.ts";

/** Work that starts more work for this many times the wait will never let the clock move. */
const MAX_WAITS = 30;

const real = systemClock();

/** The tasks and `prepare`s that are under way in real time, which the test's clock must not overtake. */
export class RunningWork {
  readonly #running = new Set<Promise<unknown>>();

  /** What takes longer than `waitMs` is taken to wait for the test, or to hang on purpose. */
  constructor(private readonly waitMs: number) {}

  readonly add = (work: Promise<unknown>): void => {
    // How it ends is the hub's to report.
    const ended: Promise<unknown> = work.catch(() => {}).then(() => this.#running.delete(ended));
    this.#running.add(ended);
  };

  /** `settle` lets the hubs go on from what has ended, which may start more. */
  async finish(settle: () => Promise<void>): Promise<void> {
    const deadline = real.steady() + MAX_WAITS * Math.max(this.waitMs, 1000);
    while (this.#running.size > 0) {
      if (real.steady() > deadline) {
        const fix = "Give the one that starts the next an `after`";
        throw new UplinkError(
          "timeout",
          `advance cannot move the clock, as tasks follow each other without end. ${fix}`,
        );
      }
      await this.#waitFor([...this.#running]);
      await settle();
    }
  }

  async #waitFor(works: Promise<unknown>[]): Promise<void> {
    await new Promise<void>((resolve) => {
      const timer = real.after(this.waitMs, resolve);
      Promise.all(works).then(() => (timer.cancel(), resolve()));
    });
    for (const work of works) this.#running.delete(work);
  }
}
