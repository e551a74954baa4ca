import { parseWindowKey } from "../../../protocol/lists.ts";
import type { User } from "../../app/types.ts";
import type { Connection } from "../delivery/sessions/connection.ts";
import type { Roster } from "../delivery/sessions/roster.ts";
import { preview } from "./preview.ts";

export interface PeopleQuery {
  /** The start of a user's or a session's id. */
  search: string;
  skip: number;
}

/** It holds no guid, with which a session could be taken over. */
export interface SessionRow {
  id: string;
  user: User | undefined;
  behind: boolean;
  topics: string[];
}

export interface Room {
  key: string;
  count: number;
  members: { session: string; user: string | undefined; value: string }[];
}

/** The connected sessions that match, and the presences that they are in. */
export interface People {
  total: number;
  sessions: SessionRow[];
  /** The `skip` of the next page. */
  next: number | undefined;
  rooms: Room[];
}

const PAGE = 50;
const PREVIEW = 200;

export function listPeople(roster: Roster, { search, skip }: PeopleQuery): People {
  const found = [...roster.connections()]
    .filter(({ user, session }) => user?.id.startsWith(search) || session!.id.startsWith(search));
  return {
    total: found.length,
    sessions: found.slice(skip, skip + PAGE).map(describe),
    next: skip + PAGE < found.length ? skip + PAGE : undefined,
    rooms: roomsOf(found),
  };
}

function describe({ session, user, stalled, subscriptions }: Connection): SessionRow {
  const topics = [...subscriptions.values()].slice(0, PAGE)
    .map(({ target: { key } }) => parseWindowKey(key)?.[0] ?? key);
  return { id: session!.id, user, behind: stalled, topics };
}

function roomsOf(connections: Connection[]): Room[] {
  const rooms = new Map<string, Room>();
  for (const { presence, session, user } of connections) {
    for (const [key, value] of presence ?? []) {
      if (value === undefined) continue;
      if (!rooms.has(key) && rooms.size < PAGE) rooms.set(key, { key, count: 0, members: [] });
      const room = rooms.get(key);
      if (!room || room.count++ >= PAGE) continue;
      room.members.push({ session: session!.id, user: user?.id, value: preview(value, PREVIEW) });
    }
  }
  return [...rooms.values()];
}
