import { backOff } from "../../../../protocol/back_off.ts";
import { UplinkError, type WireError } from "../../../../protocol/errors.ts";
import { toUplinkError } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { StateView } from "../../engine/group_commit.ts";
import type { ScheduleEntry } from "../../kinds/schedule/schedule.ts";
import { nextRun } from "../../kinds/schedule/timing.ts";
import { describe } from "./entries.ts";

const MAX_ERROR_LENGTH = 1000;
const MAX_BACK_OFF_MS = 5 * 60_000;

/** Updates an entry once it has run. */
export class Outcomes {
  constructor(private readonly context: Context, private readonly batches: StateView<"schedule">) {}

  /** When the oldest failed entry is to be forgotten. */
  get dueOn(): number {
    return this.batches.state.schedule.firstAt("failed") + this.context.limits.failedMs;
  }

  /** Deletes an entry, or schedules its next run if it repeats. */
  done(entry: ScheduleEntry): void {
    const { schedule } = this.batches.state;
    const at = this.#nextRun(entry);
    if (at === undefined) schedule.delete(entry.key);
    else schedule.add(entry, at, entry.key);
  }

  /** Schedules another attempt, if `cause` allows one and any of `attempts` is left. Returns the changed entry. */
  retry(entry: ScheduleEntry, cause: unknown, attempts: number): ScheduleEntry | undefined {
    const { clock, limits } = this.context;
    const used = entry.attempt! - (entry.spared ?? 0);
    if (used >= attempts || cause instanceof UplinkError && !cause.retry) return;
    const at = clock.now() + backOff(used, limits.retryMs, MAX_BACK_OFF_MS);
    return this.#recordError(entry, { status: "pending", at }, cause);
  }

  /** After `done`. An entry that repeats goes on, and shows the error until its next run. */
  failed(entry: ScheduleEntry, cause: unknown): void {
    const { schedule } = this.batches.state;
    const next = schedule.get(entry.key);
    if (next) return void this.#recordError(next, {}, cause);
    const status = isMessage(entry) ? "failedMessage" : "failed";
    if (status === "failed" && schedule.counts.failed >= this.context.limits.failedEntries) {
      this.forgetOldest();
    }
    this.#recordError(entry, { status, at: this.context.clock.now() }, cause);
  }

  giveUp(entry: ScheduleEntry, cause: unknown): void {
    this.done(entry);
    this.failed(entry, cause);
  }

  forgetOldest(): void {
    const { schedule } = this.batches.state;
    const oldest = schedule.first("failed")!;
    // @backcompat 0.2.0: it stored a failed message with the status "failed".
    if (isMessage(oldest)) schedule.change(oldest, { status: "failedMessage" });
    else schedule.delete(oldest.key);
  }

  #recordError(entry: ScheduleEntry, changes: Partial<ScheduleEntry>, cause: unknown): ScheduleEntry {
    const changed = this.batches.state.schedule.change(entry, { ...changes, error: toEntryError(cause) });
    reportEntry(this.context, changed, cause);
    return changed;
  }

  #nextRun(entry: ScheduleEntry): number | undefined {
    try {
      return entry.repeat && nextRun(entry.repeat, Math.max(entry.at, this.context.clock.now()));
    } catch (error) {
      // This runtime may lack a time zone that the previous one knew. That must not delay other entries.
      reportEntry(this.context, entry, error);
    }
  }
}

export function reportEntry(context: Context, entry: ScheduleEntry, cause: unknown): void {
  const where = entry.hub === undefined ? "" : ` for the hub ${JSON.stringify(entry.hub)}`;
  context.report(cause, `the scheduled ${JSON.stringify(entry.name)}${where}`, describe(entry));
}

export function toEntryError(cause: unknown): WireError {
  const { code, message } = toUplinkError(cause);
  return { code, message: message.slice(0, MAX_ERROR_LENGTH) };
}

function isMessage({ hub, from }: ScheduleEntry): boolean {
  return hub !== undefined || from !== undefined;
}
