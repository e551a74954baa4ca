import type { WireError } from "../../protocol/errors.ts";
import type { Arguments, Key, KeyIn, ParamsOf, Shaped } from "../../protocol/shape.ts";

/** When and where scheduled work runs. With none of these it runs here, as soon as the commit is durable. */
export interface ScheduleOptions {
  /** Not before this moment, in milliseconds since 1970. With `every` or `cron`, the start. */
  at?: number;
  /** The same as `at: tx.now + after`. */
  after?: number;
  /** Repeats at this many milliseconds. Without a start, the first run is one period from now. */
  every?: number;
  /** Repeats by a cron pattern, such as `"0 9 * * MON-FRI"`. */
  cron?: string;
  /** The IANA zone that `cron` is read in. Default `"UTC"`. */
  timeZone?: string;
  /** Names the entry, for `cancel`. An entry with this key is replaced, unless it repeats in the same way. */
  key?: string;
  /** Schedules nothing if an entry with this `key` exists. */
  ifAbsent?: boolean;
  /** Runs it in another hub: once, and in order with this hub's other messages to that one. */
  hub?: string;
}

/** `queued` is a task that is due and waits for a free place. */
export type ScheduleStatus = "pending" | "queued" | "running" | "failed";

/** An entry of a hub's schedule, as `hub.scheduled()` lists it. */
export interface ScheduledEntry extends Pick<ScheduleOptions, "every" | "cron" | "timeZone" | "hub"> {
  /** Its own key, or one that starts with `~` if it was given none. */
  key: string;
  /** The action or task. */
  name: string;
  /** The params, as they were given. */
  params: unknown;
  /** The hub that sent it, if it is a message from another. */
  from?: string;
  /** Whether it waits, runs or has failed. */
  status: ScheduleStatus;
  /** When it is due, or when it failed. */
  at: number;
  /** How many attempts a task has begun, or how often an action has failed with `retry`. */
  attempt: number;
  /** Why it failed, or why its last attempt or run did. */
  error?: WireError;
  /** Give it as `after` to list the entries that follow. */
  cursor: string;
}

/** Which entries to list. */
export interface ScheduleQuery {
  /** Only the entry with this key. */
  key?: string;
  /** Only entries with this status. */
  status?: ScheduleStatus;
  /** The `cursor` of the last entry of the page before. */
  after?: string;
  /** Default 100, and at most 1,000. A page of large entries is shorter. */
  limit?: number;
}

/** An app whose `actions` are all that can be scheduled. */
export interface Work<A extends Shaped> {
  readonly "~shape": A["~shape"] & { actions: A["~shape"]["internal"] & A["~shape"]["tasks"] };
}

/** `A` is a {@link Work}. */
export interface Scheduler<A extends Shaped> {
  /** Runs an action exactly once, or a task at least once: now or later, here or in another hub. */
  schedule<K extends KeyIn<A, "actions">>(
    name: Key<A, "actions", K>,
    ...rest: Arguments<ParamsOf<A, K>, ScheduleOptions>
  ): void;
}
