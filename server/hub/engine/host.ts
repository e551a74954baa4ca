// All that a hub needs from the runtime it lives in.
import type { WireError } from "../../../protocol/errors.ts";
import type { Clock } from "../../common/clock.ts";
import type { MemoryBudget } from "../storage/memory.ts";
import type { HubStorage } from "../storage/sql.ts";

/** The end of a turn of the event loop, as one hub takes part in it. */
export interface Turn {
  /** Runs the SQL of all that the turn did. */
  write(): void;
  /** What was written is durable, or else `failure` has undone it. Never throws. */
  finish(failure?: { cause: unknown }): void;
}

/** The one moment at which the host calls `ring`, also after a restart. It is used up by that. */
export interface Alarm {
  /** In milliseconds since 1970. */
  readonly time: number | undefined;
  /** Called only within `Turn.write`, and as durable as that. */
  set(time: number): void;
}

export interface Host {
  readonly name: string;
  /** Names the deployed build, if the app does not. */
  readonly pid: string;
  readonly env: unknown;
  readonly clock: Clock;
  readonly storage: HubStorage;
  readonly memory: MemoryBudget;
  readonly alarm: Alarm;
  /** Whether each alarm has a price, so that what can wait should. */
  readonly hibernates: boolean;
  /** Whether a call that is made while another is handled deepens a chain, which the platform cuts short. */
  readonly callsNest: boolean;
  /** Calls another hub. If this rejects, the call may still have had its effect. */
  callHub(
    hub: string,
    method: "deliver",
    args: unknown[],
  ): Promise<{ value: unknown } | { error: WireError }>;
  /** Plays `turn` once the input that has already arrived is handled. This is what makes a batch. */
  endTurn(turn: Turn): void;
}
