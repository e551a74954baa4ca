import type { User } from "../../app/types.ts";
import type { ScheduleEntry } from "../kinds/schedule/schedule.ts";
import type { Staged } from "../storage/stored_kind.ts";
import type { Ready } from "./outcome.ts";
import type { State } from "./state.ts";

/** The part of an `ActionCall` that a monitor reads. */
export interface MonitoredCall {
  action: string;
  user?: User;
  session?: string;
  trusted?: boolean;
  background?: object;
}

/** What one transaction committed. */
export interface Effects {
  staged: readonly Staged[];
  events: readonly [header: { topic: string }, body: string][];
}

/** Is told what a hub does, for `observe` and the inspector. A hub has none unless one of them listens. */
export interface Monitor {
  /** Follows an action from `prepare` until its batch has ended. */
  action(call: MonitoredCall, prepare: () => Ready | Promise<Ready>): Ready | Promise<Ready>;
  /** The action that is running is answered with the outcome of an earlier one. */
  repeated(): void;
  committed(caller: Pick<MonitoredCall, "user" | "session">, effects: Effects): void;
  /** `began` is by the steady clock. */
  attempted(entry: ScheduleEntry, began: number, failure: { cause: unknown } | undefined): void;
  writing(state: Pick<State, "batch" | "log">): void;
  written(error: unknown): void;
  opened(): void;
  /** `since` is in milliseconds since 1970, as it has to outlive hibernation. */
  closed(since: number | undefined, reason: string, error: string | undefined): void;
  refused(error: string): void;
}
