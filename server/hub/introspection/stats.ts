import type { HubParts } from "./hub_parts.ts";

/** Counts of what a hub holds. */
export interface HubStats {
  /** Open links: sockets, streams and polls. Tabs that share one count once. */
  connections: number;
  /** Sessions retained, online or not. */
  sessions: number;
  /** Stores that have been written. */
  stores: number;
  /** Commits since the hub began. */
  commits: number;
}

export function hubStats({ engine, delivery }: HubParts): HubStats {
  const { sessions, stores } = engine.batches.state.counters.counts;
  return { connections: delivery.links.size, sessions, stores, commits: engine.reader.seq };
}
