import { UplinkError } from "../../../protocol/errors.ts";
import { getOwn, isPlainObject } from "../../../protocol/json.ts";
import { type Handshake, PROTOCOL } from "../../../protocol/messages.ts";
import type { Resolved } from "../../app/definition.ts";
import type { User } from "../../app/types.ts";
import { NOTHING, oweStore } from "../delivery/catch_up.ts";
import { type Kind, parseTopic, topicOf } from "../delivery/topics.ts";
import type { Hub } from "../hub.ts";
import { readReceipts } from "../storage/receipts.ts";
import { sessionKey, type SessionRecord } from "../storage/sessions.ts";
import type { Connection } from "./connection.ts";
import { setOffline, setOnline } from "./lifecycle.ts";

const MAX_GUID = 128;
const MAX_WINDOW = 500;

export function checkHandshake(
  { guid, protocol = PROTOCOL, stores = {}, events = [], ...rest }: Handshake,
): void {
  if (protocol !== PROTOCOL) {
    throw new UplinkError("unsupported_protocol", `This server speaks protocol ${PROTOCOL} only`);
  }
  if (typeof guid !== "string" || guid === "" || guid.length > MAX_GUID) {
    throw new UplinkError("bad_request", `A handshake needs a "guid" of 1 to ${MAX_GUID} characters`);
  }
  for (const field of ["attempt", "cursor", "acked"] as const) {
    const value = rest[field] ?? 0;
    if (Number.isSafeInteger(value) && value >= 0) continue;
    throw new UplinkError("bad_request", `A handshake's "${field}" must be a whole number`);
  }
  if (!isPlainObject(stores) || !Array.isArray(events) || events.some((name) => typeof name !== "string")) {
    throw new UplinkError(
      "bad_request",
      'A handshake\'s "stores" must be an object, and its "events" a list',
    );
  }
}

/** Gives an authenticated connection its session, old or new, and queues all that it has missed. */
export function admit(hub: Hub, connection: Connection, handshake: Handshake, user: User | undefined): void {
  const { state, limits } = hub;
  const key = sessionKey(user, handshake.guid);
  const known = findSession(hub, key, handshake);
  const record = known ?? createSession(hub, key);
  const recovered = !!known && (handshake.epoch ?? state.epoch) === state.epoch &&
    (handshake.session ?? record.id) === record.id && (handshake.cursor ?? 0) <= state.log.head.seq;

  const evicted = hub.roster.byKey(key)?.connection;
  if (evicted?.link === connection.link && !evicted.channel) {
    throw new UplinkError("bad_request", "The session is already on this link, outside any channel");
  }
  evicted?.close(new UplinkError("replaced", "A newer connection has the session", { retry: true }));
  if (!evicted && record.expires === undefined) setOffline(hub, key, record, "restart");
  record.user = user;
  record.attempt = handshake.attempt ?? record.attempt;
  state.sessions.save(key, record);
  hub.roster.attach(connection, key, record);
  connection.dependOnBatch();

  // A client that speaks the whole protocol and names no cursor has never had a message.
  const wanted = handshake.cursor ?? (handshake.protocol === undefined ? undefined : record.since);
  const start = recovered && wanted !== undefined
    ? Math.max(wanted, Math.min(record.since, state.log.head.seq))
    : undefined;
  const resumes = start !== undefined && state.log.reaches(start);
  const backlog = connection.fallBehind(resumes ? start : state.log.head.seq);
  backlog.stores = NOTHING;
  connection.tell({
    type: "handshake-ack",
    recovered,
    pid: hub.pid,
    epoch: state.epoch,
    cursor: backlog.events,
    session: record.id,
    user: user?.id ?? null,
    heartbeatMs: limits.heartbeatMs,
    messageBytes: limits.messageBytes,
    window: Math.min(MAX_WINDOW, limits.actionsPerSecond),
  });
  const gap = !resumes && typeof (start ?? handshake.cursor) === "number";
  if (gap) connection.tell({ type: "gap" });
  resubscribe(hub, connection, record, handshake, !gap && handshake.epoch === state.epoch);

  // In the frame that shows their effects, so that an optimistic update is never counted twice.
  for (const [id, reply] of readReceipts(state.records, key).replies) {
    if (id > (handshake.acked ?? Infinity)) connection.reply(reply);
  }
  hub.questions.repeatFor(connection);
  if (record.expires !== undefined) setOnline(hub, key, record, known ? "resumed" : "new");
  hub.upkeep.watch(connection);
  connection.link.admitted();
  connection.link.remember();
  if (connection.session!.busy) connection.session!.queue.advance();
}

function findSession(hub: Hub, key: string, { attempt }: Handshake): SessionRecord | undefined {
  const record = hub.state.sessions.get(key);
  if (!record) return;
  if ((record.expires ?? Infinity) <= Date.now()) return void hub.state.sessions.delete(key);
  if (record.revoked) throw new UplinkError(record.revoked.code, record.revoked.message);
  if ((attempt ?? Infinity) < record.attempt) {
    throw new UplinkError("replaced", "A newer connection has had the session", { retry: true });
  }
  return record;
}

function createSession(hub: Hub, key: string): SessionRecord {
  if (hub.state.tally.sessions < hub.limits.sessions) return hub.state.sessions.create(key);
  throw new UplinkError("too_many_sessions", `The hub retains ${hub.limits.sessions} sessions`, {
    retry: true,
  });
}

/** What the handshake lists, or else what the session had. Every guard runs again. */
function resubscribe(
  hub: Hub,
  connection: Connection,
  record: SessionRecord,
  { stores, events }: Handshake,
  trustVersions: boolean,
): void {
  const before = record.topics;
  const kept = (kind: Kind): string[] =>
    Object.keys(before).map(parseTopic).filter((topic) => topic[0] === kind).map((topic) => topic[1]);
  record.topics = {};
  const add = (kind: Kind, name: string): Resolved<unknown> | undefined => {
    const since = getOwn(before, topicOf(kind, name)) as number | undefined;
    const subscription = hub.subscriptions.add(connection, kind, name, since ?? hub.state.seq);
    if (subscription) record.topics[topicOf(kind, subscription.target.key)] = subscription.since;
    return subscription?.target;
  };

  // Past twice the limit, even the refusals are too much work for one message.
  const most = 2 * hub.limits.subscriptions;
  for (const name of (stores ? Object.keys(stores) : kept("store")).slice(0, most)) {
    const target = add("store", name);
    if (target && trustVersions) oweStore(hub, connection, target, stores?.[name]);
  }
  for (const name of (events ?? kept("event")).slice(0, most)) add("event", name);
}
