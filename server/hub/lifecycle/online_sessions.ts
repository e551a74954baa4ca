// The sessions that are online when a hub is exported. The export has what their connect hooks wrote, so the
// imported hub must run their disconnect hooks, as a hub does after a crash.
import { SESSION, type SessionRecord } from "../storage/sessions.ts";
import type { RecordText } from "./export_file.ts";

/** The key prefix of an online session in an export. The session's public id follows it. */
export const ONLINE_SESSION = "visitor:";

/** Undefined for a session that is offline. The guid is left out, as it is the client's secret. */
export function exportSession(sessionText: string): RecordText | undefined {
  const { id, user, data, expires }: SessionRecord = JSON.parse(sessionText);
  return expires === undefined ? [ONLINE_SESSION + id, JSON.stringify({ user, data })] : undefined;
}

/** A session that is stored as online. Its key has a third member, so that no client can resume it. */
export function importSession([key, text]: RecordText): RecordText {
  const id = key.slice(ONLINE_SESSION.length);
  const { user, data = {} }: Partial<SessionRecord> = JSON.parse(text);
  const session: SessionRecord = { id, user, data, since: 0, topics: {}, attempt: 0 };
  return [SESSION + JSON.stringify([user?.id ?? null, id, "imported"]), JSON.stringify(session)];
}
