import type { Delivery } from "../delivery/delivery.ts";
import type { Context } from "../engine/context.ts";
import type { Engine } from "../engine/engine.ts";

/** The parts of a hub that are inspected. */
export interface Inspected {
  readonly context: Context;
  readonly engine: Engine;
  readonly delivery: Delivery;
}

/** Counts of what a hub holds. */
export interface HubStats {
  /** Open sockets, streams and polls. */
  connections: number;
  /** Sessions retained, online or not. */
  sessions: number;
  /** Stores that have been written. */
  stores: number;
  /** Commits since the hub began. */
  commits: number;
}

export function hubStats({ engine, delivery }: Inspected): HubStats {
  const { sessions, stores } = engine.batches.state.counters.counts;
  return { connections: delivery.links.size, sessions, stores, commits: engine.reader.seq };
}
