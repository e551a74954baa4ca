import type { Clock } from "../../common/clock.ts";
import type { Alarm } from "./host.ts";

/** Work that falls due by the clock, and that must be done even if nothing else wakes the hub. */
export interface AlarmJob {
  /** By the steady clock. Infinity for never. */
  dueAt(): number;
  /** Does whatever is due, which may be nothing. */
  run(): void;
  /** Like `dueAt`, but in milliseconds since 1970. The alarm meets this time exactly. */
  dueOn?(): number;
  /** Called after each flush, when the state is writable again. */
  flushed?(failed: boolean): void;
}

/** A gain this small is only the gap between reading the two clocks, and setting an alarm is billed. */
const SLACK_MS = 2;

/** Brings the hub's one alarm forward to the earliest job, or to `latest`, which is by the steady clock. */
export function setAlarm(
  alarm: Alarm,
  clock: Clock,
  jobs: readonly AlarmJob[],
  latest: number,
  now: number,
): void {
  let due = latest;
  let exact = Infinity;
  for (const job of jobs) {
    due = Math.min(due, job.dueAt());
    exact = Math.min(exact, job.dueOn?.() ?? Infinity);
  }
  const time = Math.ceil(clock.now() + Math.max(1, due - now));
  if (Math.min(time + SLACK_MS, exact) < (alarm.time ?? Infinity)) alarm.set(Math.min(time, exact));
}
