// A session's way online and offline, with the app's hooks.
import { randomId } from "../../../protocol/ids.ts";
import { refusePromise } from "../../app/schema.ts";
import type { ConnectReason, DisconnectReason } from "../../app/types.ts";
import { StagedTransaction } from "../actions/transaction.ts";
import type { Hub } from "../hub.ts";
import type { SessionRecord } from "../storage/sessions.ts";
import type { LiveSession } from "./roster.ts";

export function setOnline(hub: Hub, key: string, record: SessionRecord, reason: ConnectReason): void {
  hub.state.sessions.setOnline(key, record);
  runHooks(hub, "connect", key, record, reason);
}

export function setOffline(hub: Hub, key: string, record: SessionRecord, reason: DisconnectReason): void {
  hub.state.sessions.setOffline(key, record);
  runHooks(hub, "disconnect", key, record, reason);
}

/** After a session's connection has closed. Recovery needs none of this to have happened. */
export function goOffline(hub: Hub, session: LiveSession, reason: DisconnectReason): void {
  if (reason === "replaced" || session.connection) return;
  try {
    const record = hub.state.sessions.get(session.key);
    if (record?.id !== session.id) return;
    if (record.expires === undefined) setOffline(hub, session.key, record, reason);
    if (reason === "closed") hub.state.sessions.delete(session.key);
    // Its actions may have been waiting for it to read.
    if (session.busy) session.queue.advance();
  } catch (error) {
    hub.report(error, "storage");
  } finally {
    hub.roster.release(session);
  }
}

/** Takes offline the sessions that are stored as online but have no connection: a restart leaves those. */
export function settleOrphans(hub: Hub): void {
  const { sessions, tally } = hub.state;
  if (tally.online <= [...hub.roster.connections()].length) return;
  for (const key of sessions.online()) {
    if (!hub.roster.byKey(key)?.connection) setOffline(hub, key, sessions.get(key)!, "restart");
  }
}

function runHooks(
  hub: Hub,
  kind: "connect" | "disconnect",
  key: string,
  record: SessionRecord,
  reason: string,
): void {
  for (const hook of hub.definition.hooks[kind]) {
    try {
      StagedTransaction.run(hub, { user: record.user, session: key, actionId: randomId() }, {}, (tx) => {
        refusePromise(hook(tx, reason), `The ${kind} hook`, "Start I/O without returning it");
      });
    } catch (error) {
      hub.report(error, `the ${kind} hook`);
    }
  }
  hub.batch.schedule();
}
