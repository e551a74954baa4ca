// Turns the options of `tx.schedule` into times.
import { isPlainObject } from "../../../../protocol/json.ts";
import type { ScheduleOptions } from "../../../app/schedule_types.ts";
import { badDefinition, badRequest } from "../../../common/errors.ts";
import { croner } from "../../../deps.ts";
import type { Repeat } from "./schedule.ts";

const OPTIONS = ["at", "after", "every", "cron", "timeZone", "key", "ifAbsent", "hub"];
/** The last moment that a `Date` can hold. */
const END_OF_TIME = 8.64e15;

/** Many hubs ask for the next run of the same pattern at about the same time. */
let last: { cron?: string; timeZone: string; time: number; next: number } | undefined;

/** When an entry first runs, and how it repeats. */
export function toTiming(options: ScheduleOptions, now: number): { at: number; repeat?: Repeat } {
  checkOptions(options);
  const { after, every, cron, timeZone } = options;
  const given = options.at ?? (after === undefined ? undefined : now + after);
  const start = Math.max(0, Math.ceil(given ?? now + (every ?? 0)));
  if (start > END_OF_TIME) throw badRequest("The time is later than any date. Give milliseconds");
  if (cron === undefined) return { at: start, repeat: every === undefined ? undefined : { every, start } };
  const repeat = { cron, timeZone, start };
  const at = upcomingRun(repeat, now);
  if (at === undefined) {
    throw badRequest(`The cron pattern "${cron}" never comes round. Check its day and month`);
  }
  return { at, repeat };
}

/** Whether `options`, which gave `repeat`, ask for the times that `stored` already has from now on. */
export function keepsTimes(options: ScheduleOptions, repeat: Repeat, stored: Repeat, now: number): boolean {
  // An `every` without `at` restarts its period, which apps use as an idle timer.
  if (repeat.every !== undefined && options.at === undefined) return false;
  return repeat.every === stored.every && repeat.cron === stored.cron &&
    (repeat.timeZone ?? "UTC") === (stored.timeZone ?? "UTC") &&
    upcomingRun(repeat, now) === upcomingRun(stored, now);
}

/** A run exactly at `start` counts, and a run exactly at `now` does not. */
function upcomingRun(repeat: Repeat, now: number): number | undefined {
  return nextRun(repeat, Math.max(now, repeat.start - 1));
}

/** The first run after `time`. Runs that were missed before it are skipped. */
export function nextRun({ every, cron, timeZone = "UTC", start }: Repeat, time: number): number | undefined {
  if (every !== undefined) return start + every * Math.max(0, Math.floor((time - start) / every) + 1);
  if (!croner) {
    const fix = 'Install it, and if you import the source, add "npm:croner@^11" = "croner" to [alias]';
    throw badDefinition(`"cron" needs the package croner. ${fix}`);
  }
  if (last && last.cron === cron && last.timeZone === timeZone && time >= last.time && time < last.next) {
    return last.next;
  }
  try {
    const next = new croner.Cron(cron!, { timezone: timeZone }).nextRun(new Date(time))?.getTime();
    last = next === undefined ? undefined : { cron, timeZone, time, next };
    return next;
  } catch (error) {
    const reason = (error as Error).message;
    const problem = `The cron pattern "${cron}" in "${timeZone}" cannot be read (${reason})`;
    throw badRequest(`${problem}. Write it like { cron: "0 9 * * MON", timeZone: "Europe/Paris" }`);
  }
}

/** Whether a value has some of a schedule's options, and nothing else. */
export function looksLikeOptions(value: unknown): boolean {
  const names = isPlainObject(value) ? Object.keys(value) : [];
  return names.length > 0 && names.every((name) => OPTIONS.includes(name));
}

function checkOptions(options: ScheduleOptions): void {
  const stray = Object.keys(options).find((name) => !OPTIONS.includes(name));
  if (stray) throw badRequest(`schedule has no option "${stray}". Use ${OPTIONS.join(", ")}`);
  const { at, after, every, cron, timeZone, key, ifAbsent = false } = options;
  if (typeof ifAbsent !== "boolean") throw badRequest('"ifAbsent" must be true or false');
  if (ifAbsent && key === undefined) {
    throw badRequest('"ifAbsent" looks for an entry by its "key". Give both');
  }
  for (const name of ["at", "after"] as const) {
    if (options[name] === undefined || Number.isFinite(options[name])) continue;
    throw badRequest(`"${name}" is ${options[name]}. Give a number of milliseconds, such as date.getTime()`);
  }
  if (every !== undefined && !(Number.isSafeInteger(every) && every > 0)) {
    throw badRequest(`"every" is ${every}. Give a whole number of milliseconds, above 0`);
  }
  if (at !== undefined && after !== undefined) throw badRequest('Give "at" or "after", and not both');
  if (every !== undefined && cron !== undefined) throw badRequest('Give "every" or "cron", and not both');
  if (cron !== undefined && typeof cron !== "string") {
    throw badRequest('"cron" must be a text, like "0 9 * * *"');
  }
  if (timeZone !== undefined && (cron === undefined || typeof timeZone !== "string" || timeZone === "")) {
    throw badRequest('"timeZone" names the zone of a "cron", like "Europe/Paris". Give both');
  }
}
