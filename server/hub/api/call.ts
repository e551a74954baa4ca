// The shape of a row in the table of hub calls.
import type { Context } from "../engine/context.ts";
import type { State } from "../engine/state.ts";
import type { HubParts } from "../introspection/hub_parts.ts";
import type { Exports } from "../lifecycle/exports.ts";
import type { Imports } from "../lifecycle/imports.ts";

/** What a call on the hub as a whole may use. An export or an import takes many calls, so each has an id. */
export interface Lifecycle {
  readonly exports: Exports;
  readonly imports: Imports;
  /** Waits for the end of the turn, so that a long series of calls lets other hubs run. */
  nextTurn(): Promise<void>;
  destroy(waitForWipe: boolean): Promise<void>;
  beginImport(commit: number): string;
  finishImport(id: string): Promise<void>;
}

interface Targets {
  /** The handler runs at once, and its answer waits until the state that it read is durable. */
  query: HubParts;
  /** As `query`, but the handler waits for a batch that has room. */
  change: HubParts;
  /** The handler does its own waiting. */
  direct: HubParts;
  /** As `direct`, and a shutdown gives it a moment to finish. */
  action: HubParts;
  /** As `direct`, for the link whose id is the first argument, even if the hub of that link has ended. */
  link: HubParts;
  lifecycle: Lifecycle;
}

export type HubCall<Runs extends keyof Targets = keyof Targets> = {
  [R in Runs]: {
    /** A call that only reads may be repeated. One that writes has an unknown outcome if its answer is lost. */
    access: "reads" | "writes";
    runs: R;
    handler(target: Targets[R], ...args: never[]): unknown;
  };
}[Runs];

/** Makes a handler of a function that takes the context and the state. */
export function withState<Argument, Result>(
  work: (context: Context, state: State, argument: Argument) => Result,
): (hub: HubParts, argument: Argument) => Result {
  return (hub, argument) => work(hub.context, hub.engine.batches.state, argument);
}

export function row<Runs extends keyof Targets, Args extends unknown[], Result>(
  access: HubCall["access"],
  runs: Runs,
  handler: (target: Targets[Runs], ...args: Args) => Result,
): { access: typeof access; runs: Runs; handler: typeof handler } {
  return { access, runs, handler };
}
