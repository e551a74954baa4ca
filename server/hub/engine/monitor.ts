import type { User } from "../../app/types.ts";
import type { ListChange } from "../kinds/lists/lists.ts";
import type { ScheduleEntry } from "../kinds/schedule/schedule.ts";
import type { State } from "./state.ts";
import type { Write } from "../kinds/stores/stores.ts";

/** An action's call, as far as a monitor reads it. */
export interface MonitoredCall {
  action: string;
  user?: User;
  session?: string;
  trusted?: boolean;
  caught?(error: unknown): void;
}

/** Runs the handler, and returns the outcome as the members of a JSON object. */
type Run = () => string;

/** What one transaction committed. */
export interface Effects {
  stores: readonly { store: { key: string }; write: Write }[];
  lists: readonly ListChange[];
  events: readonly [header: { topic: string }, body: string][];
}

/** Hears what a hub does, for `observe` and the inspector. A hub has none unless one of them listens. */
export interface Monitor {
  /** Follows an action from `prepare` until its batch has ended. */
  action<Call extends MonitoredCall>(
    call: Call,
    prepare: (call: Call) => Run | Promise<Run>,
  ): Run | Promise<Run>;
  /** The action that is running is answered with the outcome of an earlier one. */
  repeated(): void;
  committed(caller: Pick<MonitoredCall, "user" | "session">, effects: Effects): void;
  /** `began` is by the steady clock. */
  attempted(entry: ScheduleEntry, began: number, failure: { cause: unknown } | undefined): void;
  writing(state: State): void;
  written(error: unknown): void;
  opened(): void;
  /** `since` is in milliseconds since 1970, as it has to outlive hibernation. */
  closed(since: number | undefined, reason: string, error: string | undefined): void;
  refused(error: string): void;
}
