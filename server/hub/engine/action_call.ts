// What goes into running an action, and what comes out.
import type { WireError } from "../../../protocol/errors.ts";
import type { Json, Path } from "../../../protocol/json.ts";
import type { Outcome } from "../../../protocol/messages.ts";
import type { User } from "../../app/types.ts";

/** On whose behalf a transaction runs. */
export interface Caller {
  user?: User;
  /** The session's key. */
  session?: string;
  actionId: string;
}

export interface ActionCall extends Caller {
  action: string;
  params?: Json;
  bytes?: Path[];
  /** True for server code, which may run internal actions. */
  trusted?: boolean;
  /**
   * Set by the schedule and by tasks, which report errors themselves. `undone` is called if a write fails while
   * the action waits to prepare, which is not the action's fault.
   */
  background?: { undone(error: unknown): void };
}

/** An action's result or error. `json` has the members of its reply, without braces, as stored and sent. */
export type ActionOutcome =
  | { ok: true; json: string; cause?: never }
  /** For a background call, the error has been neither hidden nor reported, and `json` is empty. */
  | { ok: false; json: string; error: Pick<WireError, "code" | "retry">; cause?: unknown };

/** Runs the handler, if the action got that far. The caller records the outcome in the same batch. */
export type Ready = () => ActionOutcome;

export const NO_RESULT: ActionOutcome = Object.freeze({ ok: true, json: "" });

export function failure(error: WireError): ActionOutcome {
  return { ok: false, json: `"error":${JSON.stringify(error)}`, error };
}

export function fromStored(json: string): ActionOutcome {
  const { error }: Outcome = JSON.parse(`{${json}}`);
  return error ? { ok: false, json, error } : { ok: true, json };
}
