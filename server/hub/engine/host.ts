// What the engine needs from its host. A host also provides a `StorageAdmin`, and a `Socket` for each link.
import type { WireError } from "../../../protocol/errors.ts";
import type { Clock } from "../../common/clock.ts";
import type { MemoryBudget } from "../storage/memory.ts";
import type { HubStorage } from "../storage/sql.ts";

/** The two steps of one hub's flush, which the host runs at the end of a turn of the event loop. */
export interface FlushSteps {
  /** Runs the SQL for all that the turn changed. */
  write(): void;
  /** Called once the write is durable, or `failure` has undone it. Never throws. */
  finish(failure?: { cause: unknown }): void;
}

/** When the host next calls `runAlarm`. The alarm survives a restart, and is cleared when it fires. */
export interface Alarm {
  /** In milliseconds since 1970. */
  readonly time: number | undefined;
  /** Called only within `write`, and durable together with it. */
  set(time: number): void;
  /** Called within `write`, once an alarm's work is done and the next alarm, if there is one, has been set. */
  handled?(): void;
}

/** A hub's part of the tasks that its process may run at a time. */
export interface TaskSlots {
  /** Whether the hub may start a task now. If not, the host runs its alarm once it may. */
  request(): boolean;
  /** Says how many tasks the hub runs now. */
  hold(count: number): void;
}

export interface Host {
  readonly name: string;
  /** Changes with each deploy that the host can notice, and not when a hub merely wakes. */
  readonly pid: string;
  readonly env: unknown;
  readonly clock: Clock;
  readonly storage: HubStorage;
  readonly memory: MemoryBudget;
  readonly alarm: Alarm;
  /** Absent where the platform decides which hubs share a process. */
  readonly taskSlots?: TaskSlots;
  /** Whether the hub leaves memory between events. Each alarm then has a price, so work that can wait should. */
  readonly hibernates: boolean;
  /** Whether the platform limits the depth of calls that are made while another call is handled. */
  readonly callsNest: boolean;
  /** Calls another hub. If this rejects, the call may still have had its effect. */
  callHub(
    hub: string,
    method: "deliver",
    args: unknown[],
  ): Promise<{ value: unknown } | { error: WireError }>;
  /** Runs the flush once the input that has already arrived is handled, so that its commits share a batch. */
  endTurn(flush: FlushSteps): void;
}
