import { declaredKey } from "../../app/readable.ts";
import type { User } from "../../app/types.ts";
import type { AdmittedConnection } from "../delivery/sessions/connection.ts";
import type { HubParts } from "./hub_parts.ts";
import { preview } from "./preview.ts";

export interface SessionQuery {
  /** The start of a user's or a session's id. */
  search: string;
  skip: number;
}

/** It leaves out the guid, since whoever has that can take the session over. */
export interface SessionRow {
  id: string;
  user: User | undefined;
  behind: boolean;
  topics: string[];
}

export interface PresenceRow {
  key: string;
  count: number;
  members: { session: string; user: string | undefined; value: string }[];
}

/** The connected sessions that match, and the presences that they are in. */
export interface SessionPage {
  total: number;
  sessions: SessionRow[];
  /** The `skip` of the next page. */
  next: number | undefined;
  /** The presences. */
  rooms: PresenceRow[];
}

const PAGE = 50;
const PREVIEW = 200;

export function listSessions({ delivery }: HubParts, { search, skip }: SessionQuery): SessionPage {
  const found = [...delivery.liveSessions.connections()]
    .filter(({ user, session }) => user?.id.startsWith(search) || session.id.startsWith(search));
  return {
    total: found.length,
    sessions: found.slice(skip, skip + PAGE).map(describe),
    next: skip + PAGE < found.length ? skip + PAGE : undefined,
    rooms: presencesOf(found),
  };
}

function describe({ session, user, stalled, subscriptions }: AdmittedConnection): SessionRow {
  const topics = [...subscriptions.values()].slice(0, PAGE).map(({ target }) => declaredKey(target));
  return { id: session.id, user, behind: stalled, topics };
}

function presencesOf(connections: AdmittedConnection[]): PresenceRow[] {
  const byKey = new Map<string, PresenceRow>();
  for (const { presence, session, user } of connections) {
    for (const [key, value] of presence ?? []) {
      if (value === undefined) continue;
      if (!byKey.has(key) && byKey.size < PAGE) byKey.set(key, { key, count: 0, members: [] });
      const row = byKey.get(key);
      if (!row || row.count++ >= PAGE) continue;
      row.members.push({ session: session.id, user: user?.id, value: preview(value, PREVIEW) });
    }
  }
  return [...byKey.values()];
}
