import { backOff } from "../../protocol/back_off.ts";
import type { Clock } from "../common/clock.ts";
import type { Alarm } from "../hub/engine/host.ts";
import type { ObjectState } from "./platform.ts";

interface AlarmOptions {
  clock: Clock;
  /** The first wait after a failure. */
  retryMs: number;
  report(error: unknown): void;
}

const MAX_RETRY_MS = 60_000;
/** An alarm that works may still ring this late. */
const MAX_LATE_MS = 60_000;
/** The runtime drops an alarm after six retries. From this retry on, its successor is set before the work. */
const LATE_RETRY = 3;

/** The rings that have failed in a row, by object. Storage may be what fails, and an object forgets as it sleeps. */
const failedRings = new Map<string, number>();

/** A Durable Object's alarm. It relies neither on the runtime's retries, nor on an overdue alarm to ring. */
export class ObjectAlarm implements Alarm {
  #time: number | undefined;
  #trustedUntil = 0;
  /** Whether the last `set` has reached storage. */
  #saved = Promise.resolve(true);

  constructor(private readonly state: ObjectState, private readonly options: AlarmOptions) {
    state.blockConcurrencyWhile(() => this.#load());
  }

  get time(): number | undefined {
    return this.#time;
  }

  set(time: number): void {
    this.#time = time;
    this.#trustedUntil = Math.max(time, this.options.clock.now()) + MAX_LATE_MS;
    this.#saved = this.#save(time, 0);
  }

  delete(): Promise<void> {
    this.#time = undefined;
    return this.state.storage.deleteAlarm();
  }

  /** An overdue alarm may never ring, and would keep every later one from being set. */
  renewIfOverdue(): void {
    if (this.#time === undefined) return;
    const now = this.options.clock.now();
    if (now > this.#trustedUntil) this.set(now);
  }

  /** Does the alarm's work. Rejects only if the next alarm is not stored, so that the runtime tries again. */
  async ring(work: () => Promise<void>, retryCount: number): Promise<void> {
    const { clock, retryMs, report } = this.options;
    const object = this.state.id.name ?? String(this.state.id);
    this.#time = undefined;
    this.#saved = Promise.resolve(true);
    try {
      // The earlier tries were cut short, as by a reset, and so this one may never get to its `catch`.
      if (retryCount >= LATE_RETRY) {
        this.set(clock.now() + MAX_RETRY_MS);
        await this.state.storage.sync();
      }
      await work();
      failedRings.delete(object);
    } catch (cause) {
      const failures = (failedRings.get(object) ?? 0) + 1;
      failedRings.set(object, failures);
      const wait = backOff(failures, retryMs, MAX_RETRY_MS);
      report(new Error(`The alarm's work is tried again within ${wait} ms`, { cause }));
      this.set(Math.min(clock.now() + wait, this.#time ?? Infinity));
    }
    if (!await this.#saved) throw new Error("The next alarm could not be set");
  }

  /** Sets nothing: the stored alarm may be what woke the object, and would then be cancelled. */
  async #load(): Promise<void> {
    try {
      this.#time = await this.state.storage.getAlarm() ?? undefined;
    } catch (error) {
      this.options.report(error);
      // Taken as overdue, since a ring too many does no harm.
      this.#time = 0;
    }
    this.#trustedUntil = this.#time ?? 0;
  }

  async #save(time: number, failures: number): Promise<boolean> {
    try {
      await this.state.storage.setAlarm(time);
      return true;
    } catch (error) {
      const { clock, retryMs, report } = this.options;
      report(error);
      clock.after(backOff(failures + 1, retryMs, MAX_RETRY_MS), () => {
        if (this.#time === time) this.#saved = this.#save(time, failures + 1);
      });
      return false;
    }
  }
}
