// Those who are online when a hub is exported. What their connect hooks wrote is in the export, so the
// copy owes them their disconnect hooks, as a hub does after a crash.
import { SESSION, type SessionRecord } from "../storage/sessions.ts";
import type { RecordText } from "./pages.ts";

/** Only in an export. It is followed by the session's public id. */
export const VISITOR = "visitor:";

/** Nothing for a session that is offline. The guid is left out, as it is its client's secret. */
export function toVisitor(sessionText: string): RecordText | undefined {
  const { id, user, data, expires }: SessionRecord = JSON.parse(sessionText);
  return expires === undefined ? [VISITOR + id, JSON.stringify({ user, data })] : undefined;
}

/** A session that is stored as online. Its key has a third member, so that no client can resume it. */
export function toSession([key, text]: RecordText): RecordText {
  const id = key.slice(VISITOR.length);
  const { user, data = {} }: Partial<SessionRecord> = JSON.parse(text);
  const session: SessionRecord = { id, user, data, since: 0, topics: {}, attempt: 0 };
  return [SESSION + JSON.stringify([user?.id ?? null, id, "imported"]), JSON.stringify(session)];
}
