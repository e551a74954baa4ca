import { UplinkError } from "../../protocol/errors.ts";
import type { Connection } from "./connections/connection.ts";
import { serve } from "./delivery/catch_up.ts";
import { fanOut } from "./delivery/fan_out.ts";
import type { Hub } from "./hub.ts";
import type { Written } from "./storage/state.ts";

/** Called once the batch is durable, or with the error that undid it. */
type Waiter = (error?: UplinkError) => void;

const MAX_BATCH_SIZE = 1024 * 1024;

/** Group commit. What one turn of the event loop did is written once, and only then is anything sent. */
export class Batch {
  #scheduled = false;
  #flushing = false;
  #waiters: Waiter[] = [];
  #postponed: (() => void)[] = [];
  readonly #toServe = new Set<Connection>();

  constructor(private readonly hub: Hub) {}

  get idle(): boolean {
    return !this.#scheduled;
  }

  schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    this.hub.host.defer(() => {
      this.#scheduled = false;
      this.flush();
    });
  }

  after(waiter: Waiter): void {
    this.#waiters.push(waiter);
    this.schedule();
  }

  /** Settles once all that the state holds now is on disk. */
  durable(): Promise<void> {
    return new Promise((resolve, reject) => this.after((error) => error ? reject(error) : resolve()));
  }

  /** Has the next flush send a connection what it is owed. */
  serve(connection: Connection): void {
    this.#toServe.add(connection);
    if (!this.#flushing) this.schedule();
  }

  /** A flush sends what it reads from the state, so whatever changes the state waits until it is over. */
  outsideFlush(task: () => void): void {
    if (this.#flushing) this.#postponed.push(task);
    else task();
  }

  flushIfLarge(): void {
    if (this.hub.state.batchSize > MAX_BATCH_SIZE) this.flush();
  }

  flush(): void {
    if (this.#flushing) return;
    const { hub } = this;
    this.postponing(() => {
      try {
        const written = this.#write();
        if (written) {
          hub.subscriptions.recheck(written.updates);
          fanOut(hub, written);
        }
        for (const connection of this.#toServe) {
          this.#toServe.delete(connection);
          connection.guard(() => serve(hub, connection));
        }
        hub.upkeep.afterFlush();
      } catch (error) {
        // Some clients may have missed this batch. They find it in the log when they come back.
        hub.closeAll(hub.unavailable(error));
      }
    });
  }

  /** Runs `work`, and after it the tasks that it gave to `outsideFlush`. */
  postponing(work: () => void): void {
    this.#flushing = true;
    try {
      work();
    } finally {
      this.#flushing = false;
    }
    if (this.#toServe.size > 0) this.schedule();
    for (const task of this.#postponed.splice(0)) {
      try {
        task();
      } catch (error) {
        this.hub.report(error, "storage");
      }
    }
  }

  #write(): Written | undefined {
    const { hub } = this;
    let written: Written | undefined;
    let failure: UplinkError | undefined;
    try {
      written = hub.loadedState?.write();
    } catch (cause) {
      hub.report(cause, "storage");
      hub.forgetState();
      failure = new UplinkError("storage_failed", "The server could not save the change", { retry: true });
    }
    for (const waiter of this.#waiters.splice(0)) waiter(failure);
    if (failure) hub.subscriptions.recheckAll();
    return written;
  }
}
