import { UplinkError } from "../../protocol/errors.ts";
import { systemClock, withDeadline } from "../common/clock.ts";

/** Work that keeps starting more work for this many times `waitMs` is taken to be endless. */
const MAX_WAITS = 30;

const real = systemClock();

/** The tasks and `prepare`s that are under way in real time, which the test's clock must not overtake. */
export class RunningWork {
  readonly #running = new Set<Promise<unknown>>();

  /** Work that takes longer than `waitMs` is taken to wait for the test, or to hang on purpose. */
  constructor(private readonly waitMs: number) {}

  readonly add = (work: Promise<unknown>): void => {
    // The hub reports any failure.
    const ended: Promise<unknown> = work.catch(() => {}).then(() => this.#running.delete(ended));
    this.#running.add(ended);
  };

  /** Waits for all work. `letHubsRun` lets the hubs react to the work that has ended, which may start more. */
  async finish(letHubsRun: () => Promise<void>): Promise<void> {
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
      await letHubsRun();
    }
  }

  async #waitFor(works: Promise<unknown>[]): Promise<void> {
    await withDeadline(real, Promise.all(works), this.waitMs, () => new Error("Timed out")).catch(() => {});
    for (const work of works) this.#running.delete(work);
  }
}
