import type { ScheduleEntry } from "../kinds/schedule/schedule.ts";
import type { Staged } from "../storage/stored_kind.ts";
import type { ActionCall, Caller, Ready } from "./action_call.ts";
import type { State } from "./state.ts";

/** What one transaction committed. */
export interface Effects {
  staged: readonly Staged[];
  events: readonly [header: { topic: string }, body: string][];
}

/** Is told what a hub does, for `observe` and the inspector. A hub has none unless one of them listens. */
export interface Monitor {
  /** Follows an action from `prepare` until its batch has ended. */
  action(call: ActionCall, prepare: () => Ready | Promise<Ready>): Ready | Promise<Ready>;
  /** The action that is running is answered with the outcome of an earlier one. */
  repeated(): void;
  committed(caller: Caller, effects: Effects): void;
  /** `began` is by the steady clock. */
  attempted(entry: ScheduleEntry, began: number, failure: { cause: unknown } | undefined): void;
  writing(state: Pick<State, "batch" | "log">): void;
  written(error: unknown): void;
  opened(): void;
  /** `since` is in milliseconds since 1970, as it has to outlive hibernation. */
  closed(since: number | undefined, reason: string, error: string | undefined): void;
  refused(error: string): void;
}
