import { systemClock } from "../common/clock.ts";
import { shuttingDown } from "../common/errors.ts";
import { findOrphans } from "./orphans.ts";
import type { SharedDatabase } from "./shared_database.ts";

interface Waiter {
  hub: number | undefined;
  resolve(succeeded: boolean): void;
}

/** A pause is this many times as long as the slice before it. So deleting takes at most half the time. */
const DELETE_PAUSE = 1;
const WIPE_PAUSE = 4;
/** A wipe reads the whole file. One that nobody waits for comes only after this many times the work of the last. */
const WIPE_GAP = 100;

const realClock = systemClock();

/**
 * Cleans up after erased hubs and failed imports, in rounds of short slices. A round deletes their rows, wipes the
 * file, and gives free pages back to the disk. All that is left to do is stored, so a crash loses none of it.
 */
export class Cleaner {
  /** The orphans that an import is still filling. */
  readonly staged = new Set<number>();
  #waiters: Waiter[] = [];
  #running = false;
  #requested = false;
  #mayWipe = false;
  #nextWipeAt = 0;
  #closed = false;
  #endPause: (() => void) | undefined;
  /** The orphans that could not be deleted, so that each is reported only once. */
  readonly #failed = new Set<number>();

  constructor(private readonly database: SharedDatabase) {}

  /** Asks for a round that starts after this call. */
  request(): void {
    this.#requested = true;
    if (!this.#running) this.#run();
  }

  /** Called every few seconds. It retries what has failed, and starts the wipes that nobody waits for. */
  tick(): void {
    this.#mayWipe = performance.now() >= this.#nextWipeAt;
    if (!this.#running) this.request();
  }

  /** Resolves once the erased `hub` is deleted and wiped, or to false if that failed. A backup may put the wipe off. */
  wiped(hub: number | undefined): Promise<boolean> {
    return new Promise((resolve) => {
      this.#waiters.push({ hub, resolve });
      this.request();
    });
  }

  close(): void {
    this.#closed = true;
    this.#endPause?.();
  }

  async #run(): Promise<void> {
    this.#running = true;
    // The caller may be inside a transaction.
    await undefined;
    while (this.#requested) {
      this.#requested = false;
      const waiters = this.#waiters.splice(0);
      const succeeded = await this.#reporting(() => this.#deleteAndWipe(waiters.length > 0));
      // After a stop, the next start finishes the work.
      for (const { hub, resolve } of waiters) resolve(this.#closed || succeeded && !this.#failed.has(hub!));
      await this.#reporting(() => this.#shrink());
    }
    this.#running = false;
  }

  async #deleteAndWipe(awaited: boolean): Promise<void> {
    const { database } = this;
    // Read first, as a hub that is erased later needs a later wipe.
    const wipeRequest = database.wipeRequest;
    for (const hub of findOrphans(database.sql).filter((hub) => !this.staged.has(hub))) {
      await this.#delete(hub);
    }
    if (wipeRequest === undefined || !awaited && !this.#mayWipe) return;
    await database.emptyJournal();
    const pass = database.wiper!.begin();
    const workMs = await this.#inSlices(WIPE_PAUSE, () => pass.step());
    this.#mayWipe = false;
    this.#nextWipeAt = performance.now() + WIPE_GAP * workMs;
    if (pass.complete && this.#failed.size === 0) database.endWipe(wipeRequest);
  }

  /** A damaged hub that cannot be deleted holds up no other. */
  async #delete(hub: number): Promise<void> {
    try {
      await this.#inSlices(DELETE_PAUSE, () => this.database.deleteSlice(hub));
      this.#failed.delete(hub);
    } catch (error) {
      if (this.#closed) throw error;
      if (!this.#failed.has(hub)) this.database.report(error);
      this.#failed.add(hub);
    }
  }

  async #shrink(): Promise<void> {
    if (!this.database.worthShrinking) return;
    await this.#inSlices(WIPE_PAUSE, () => this.#waiters.length > 0 || this.database.shrink());
  }

  /** Calls `slice` until it returns true. Resolves to the time that the slices took. */
  async #inSlices(pauseFactor: number, slice: () => boolean): Promise<number> {
    let [workMs, lastMs] = [0, 0];
    for (let done = false; !done; workMs += lastMs) {
      await this.#pause(pauseFactor * lastMs);
      const began = performance.now();
      done = slice();
      lastMs = performance.now() - began;
    }
    return workMs;
  }

  async #pause(ms: number): Promise<void> {
    if (!this.#closed) {
      await new Promise<void>((resolve) => {
        const timer = realClock.after(ms, resolve);
        this.#endPause = () => resolve(timer.cancel());
      });
    }
    if (this.#closed) throw shuttingDown();
  }

  /** Resolves to whether `work` succeeded. */
  async #reporting(work: () => Promise<void>): Promise<boolean> {
    try {
      if (!this.#closed) await work();
      return true;
    } catch (error) {
      if (!this.#closed) this.database.report(error);
      return false;
    }
  }
}
