import type { HubStats } from "./handle.ts";
import type { Hub } from "./hub.ts";

/** A look inside a hub, cut to a size that can be fetched every second. It holds no guid. */
export interface Inspection {
  stats: HubStats;
  actions: string[];
  stores: { key: string; version: number; size: number; preview: string }[];
  sessions: { id: string; user: string | null; topics: string[]; behind: boolean }[];
  /** Newest first. */
  commits: { seq: number; messages: string[] }[];
}

const MAX_ITEMS = 100;
const MAX_COMMITS = 30;
const PREVIEW = 2000;

export function inspect(hub: Hub, stats: HubStats): Inspection {
  const { definition, state, roster } = hub;
  const unwritten = definition.stores.declared.filter((pattern) => !pattern.includes(":"));
  const keys = [...new Set([...unwritten, ...state.stores.keys(MAX_ITEMS)])]
    .filter((key) => definition.stores.match(key));
  return {
    stats,
    actions: definition.actions.declared,
    stores: keys.sort().map((key) => {
      const { version, size, value } = hub.read(key);
      return { key, version, size, preview: JSON.stringify(value).slice(0, PREVIEW) };
    }),
    sessions: [...roster.connections()].slice(0, MAX_ITEMS).map((connection) => ({
      id: connection.session!.id,
      user: connection.user?.id ?? null,
      topics: [...connection.subscriptions.values()].slice(0, MAX_ITEMS).map(({ target }) => target.key),
      behind: connection.stalled,
    })),
    commits: state.log.latest(MAX_COMMITS).map(({ seq, entries }) => ({
      seq,
      messages: entries.filter(({ header }) => header.type !== "record").slice(0, MAX_COMMITS)
        .map(({ body }) => body.slice(0, PREVIEW)),
    })).filter(({ messages }) => messages.length > 0),
  };
}
