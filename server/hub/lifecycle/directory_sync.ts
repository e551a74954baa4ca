import { backOff } from "../../../protocol/back_off.ts";
import type { AlarmJob } from "../engine/alarm_jobs.ts";
import type { Context } from "../engine/context.ts";
import type { GroupCommit } from "../engine/group_commit.ts";
import type { State } from "../engine/state.ts";
import type { Directory } from "./storage_admin.ts";

const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 10 * 60_000;
/** When an unused hub tries again if it crashed during an update. Every new hub wakes once after this time. */
const AFTER_CRASH_MS = 15 * 60_000;

/**
 * Stores whether a hub holds data (`meta.listed`), in the write that changes that, and then updates the
 * directory. `meta.untold` is set until the directory has confirmed the update.
 */
export class DirectorySync implements AlarmJob {
  /** A scan takes a few reads, so it is done only after a wake, at an alarm, or if data may be new. */
  #mustScan = true;
  #pending = false;
  #update: Promise<void> | undefined;
  /** The value that the directory has confirmed, until the next write stores that. */
  #confirmed: boolean | undefined;
  #retryAt = 0;
  #failures = 0;

  constructor(
    private readonly context: Context,
    private readonly batches: Pick<GroupCommit, "requestFlush">,
    private readonly directory: Directory | undefined,
  ) {}

  /** The update that is under way, if any. It resolves when the directory has answered or failed. */
  get update(): Promise<void> | undefined {
    return this.#update;
  }

  dueAt(): number {
    if (!this.#pending) return Infinity;
    return this.#update ? this.context.clock.steady() + AFTER_CRASH_MS : this.#retryAt;
  }

  run(): void {
    this.#mustScan = true;
  }

  /** Called within each write. */
  written({ database, records, counters }: Pick<State, "database" | "records" | "counters">): void {
    if (!database.stored) return;
    const { listed = false, untold } = database.meta;
    const scan = this.#mustScan || !listed && records.mayHaveGainedData;
    const hasData = counters.counts.stores > 0 || (scan ? !records.allHave("bookkeeping") : listed);
    if (hasData !== listed) database.change({ listed: hasData, untold: this.directory && true });
    else if (untold && this.#confirmed === listed) database.change({ untold: undefined });
    this.#mustScan = false;
    this.#confirmed = undefined;
    this.#pending = !!database.meta.untold;
    if (this.#pending && this.context.clock.steady() >= this.#retryAt) this.#update ??= this.#send(hasData);
  }

  async #send(listed: boolean): Promise<void> {
    try {
      await this.directory!(listed);
      this.#confirmed = listed;
      this.#failures = 0;
    } catch (error) {
      this.context.report(error, "the directory");
      this.#retryAt = this.context.clock.steady() +
        backOff(++this.#failures, FIRST_RETRY_MS, MAX_RETRY_MS, 1, 2);
    }
    this.#update = undefined;
    this.batches.requestFlush();
  }
}
