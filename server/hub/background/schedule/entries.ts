// Lists and retries entries, for server code.
import { checkPageLimit } from "../../../app/limits.ts";
import type { ScheduledEntry, ScheduleQuery, ScheduleStatus } from "../../../app/schedule_types.ts";
import { badRequest } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { State } from "../../engine/state.ts";
import {
  positionOf,
  type ScheduleEntry,
  shownStatus,
  type StoredStatus,
} from "../../kinds/schedule/schedule.ts";
import { checkKey, paramsOf, scheduleFull } from "../../kinds/schedule/staged_schedule.ts";

const STATUSES: ScheduleStatus[] = ["pending", "queued", "running", "failed"];
const STORED_STATUSES: StoredStatus[] = [...STATUSES, "failedMessage"];

/** By time, and then in the order made. */
export function listEntries(
  { limits }: Context,
  { schedule }: Pick<State, "schedule">,
  query: ScheduleQuery,
): ScheduledEntry[] {
  const { key, status, after, limit = 100 } = query;
  if (status !== undefined && !STATUSES.includes(status)) {
    throw badRequest(`"${status}" is no status. Use ${STATUSES.join(", ")}`);
  }
  checkPageLimit(limit);
  if (after !== undefined && typeof after !== "string") {
    throw badRequest('"after" takes the cursor of an entry');
  }
  const matches = (stored: StoredStatus): boolean => status === undefined || status === shownStatus(stored);
  if (key !== undefined) {
    checkKey(key, limits.keyBytes);
    const entry = schedule.get(key);
    return entry && matches(entry.status) ? [describe(entry)] : [];
  }
  const positions = STORED_STATUSES.filter(matches).flatMap((each) => schedule.positions(each, limit, after));
  const page: ScheduledEntry[] = [];
  let room = limits.storeBytes;
  for (const position of positions.sort().slice(0, limit)) {
    const entry = schedule.at(position);
    page.push(describe(entry));
    if ((room -= entry.payload.length) <= 0) break;
  }
  return page;
}

/** Makes a failed entry due now, with all its attempts. Returns whether there was one. */
export function retryEntry(
  { clock, limits }: Context,
  { schedule }: Pick<State, "schedule">,
  key: string,
): boolean {
  checkKey(key, limits.keyBytes);
  const entry = schedule.get(key);
  if (!entry || shownStatus(entry.status) !== "failed") return false;
  if (entry.status === "failed" && schedule.size >= limits.scheduled) throw scheduleFull(limits.scheduled);
  schedule.change(entry, { status: "pending", at: clock.now(), spared: entry.attempt, error: undefined });
  return true;
}

export function describe(entry: ScheduleEntry): ScheduledEntry {
  const { key, name, payload, at, attempt = 0, error, hub, from, repeat } = entry;
  const status = shownStatus(entry.status);
  const optional = { error, hub, from, every: repeat?.every, cron: repeat?.cron, timeZone: repeat?.timeZone };
  const given = Object.fromEntries(Object.entries(optional).filter(([, value]) => value !== undefined));
  return { key, name, params: paramsOf(payload), status, at, attempt, ...given, cursor: positionOf(entry) };
}
