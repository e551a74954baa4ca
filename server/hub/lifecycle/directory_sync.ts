import { backOff } from "../../../protocol/back_off.ts";
import type { AlarmJob } from "../engine/alarm_jobs.ts";
import type { Context } from "../engine/context.ts";
import type { GroupCommit } from "../engine/group_commit.ts";
import type { State } from "../engine/state.ts";
import type { Directory } from "./storage_admin.ts";

const FIRST_RETRY_MS = 1000;
const LAST_RETRY_MS = 10 * 60_000;
/** When a hub that died while telling the directory tries again, if nothing uses it. Every new hub wakes then. */
const AFTER_CRASH_MS = 15 * 60_000;

/** Notes whether a hub holds data, in the commit that changes it, and then tells the directory. */
export class DirectorySync implements AlarmJob {
  /** Looking takes a few reads, so it is done after a wake, at an alarm, and when data may have come. */
  #look = true;
  #untold = false;
  #telling: Promise<void> | undefined;
  /** What the directory has confirmed, until that has been noted. */
  #told: boolean | undefined;
  #retryAt = 0;
  #failures = 0;

  constructor(
    private readonly context: Context,
    private readonly batches: Pick<GroupCommit, "requestFlush">,
    private readonly directory: Directory | undefined,
  ) {}

  /** Settles when the directory has answered or failed, if it is being told. */
  get telling(): Promise<void> | undefined {
    return this.#telling;
  }

  dueAt(): number {
    if (!this.#untold) return Infinity;
    return this.#telling ? this.context.clock.steady() + AFTER_CRASH_MS : this.#retryAt;
  }

  run(): void {
    this.#look = true;
  }

  /** Within each write. */
  written({ database, records, counters }: Pick<State, "database" | "records" | "counters">): void {
    if (!database.stored) return;
    const { listed = false, untold } = database.meta;
    const look = this.#look || !listed && records.mayHaveGainedData;
    const holds = counters.counts.stores > 0 || (look ? !records.allHave("bookkeeping") : listed);
    if (holds !== listed) database.change({ listed: holds, untold: this.directory && true });
    else if (untold && this.#told === listed) database.change({ untold: undefined });
    this.#look = false;
    this.#told = undefined;
    this.#untold = !!database.meta.untold;
    if (this.#untold && this.context.clock.steady() >= this.#retryAt) this.#telling ??= this.#tell(holds);
  }

  async #tell(listed: boolean): Promise<void> {
    try {
      await this.directory!(listed);
      this.#told = listed;
      this.#failures = 0;
    } catch (error) {
      this.context.report(error, "the directory");
      this.#retryAt = this.context.clock.steady() +
        backOff(++this.#failures, FIRST_RETRY_MS, LAST_RETRY_MS, 1, 2);
    }
    this.#telling = undefined;
    this.batches.requestFlush();
  }
}
