// @backcompat 0.1.0: what its inspector's route answered to a POST with no question.
import { STORE } from "../kinds/stores/stores.ts";
import { decodeEntries } from "../storage/log_entries.ts";
import type { HubParts } from "./hub_parts.ts";
import { type HubStats, hubStats } from "./stats.ts";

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

export function inspect(hub: HubParts): Inspection {
  const { context: { definition }, engine: { batches: { state }, reader }, delivery: { liveSessions } } = hub;
  const unwritten = definition.stores.declared.filter((pattern) => !pattern.includes(":"));
  const keys = [...new Set([...unwritten, ...state.records.keysUnder(STORE, { limit: MAX_ITEMS })])]
    .filter((key) => definition.stores.match(key)?.rule.source === "store");
  return {
    stats: hubStats(hub),
    actions: definition.actions.declared,
    stores: keys.sort().map((key) => {
      const { version, size, value } = state.stores.readStored(reader.resolve(key));
      return { key, version, size, preview: JSON.stringify(value).slice(0, PREVIEW) };
    }),
    sessions: [...liveSessions.connections()].slice(0, MAX_ITEMS).map((connection) => ({
      id: connection.session.id,
      user: connection.user?.id ?? null,
      topics: [...connection.subscriptions.values()].slice(0, MAX_ITEMS).map(({ target }) => target.key),
      behind: connection.stalled,
    })),
    commits: [...state.log.rowsAfter(reader.head - MAX_COMMITS)].reverse().map(({ seq, text }) => ({
      seq,
      messages: decodeEntries(text).filter(({ header }) =>
        header.type !== "record" && header.type !== "member"
      ).slice(-MAX_COMMITS)
        .map(({ body }) => body.slice(0, PREVIEW)),
    })).filter(({ messages }) => messages.length > 0),
  };
}
