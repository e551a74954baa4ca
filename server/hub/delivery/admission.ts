import { getOwn } from "../../../protocol/json.ts";
import type { Handshake } from "../../../protocol/messages.ts";
import { share } from "../../../protocol/patch.ts";
import type { User } from "../../app/types.ts";
import { badRequest, connectAgain, retryable } from "../../common/errors.ts";
import type { Context } from "../engine/context.ts";
import type { Engine } from "../engine/engine.ts";
import { parseTopic, type TopicKind, topicOf } from "../engine/topics.ts";
import { sessionKey, type SessionRecord } from "../storage/sessions.ts";
import type { AdmittedConnection, Connection, ConnectionMemo } from "./sessions/connection.ts";
import type { Disconnects } from "./sessions/disconnects.ts";
import type { LiveSessions } from "./sessions/live_session.ts";
import { CURRENT } from "./sources/source.ts";
import type { Subscriptions } from "./sources/subscriptions.ts";

/** The most actions that a client may have awaiting replies. The ack calls this `window`. */
const MAX_IN_FLIGHT = 500;
/** @backcompat 0.1.0: its server has none of these, so a client uses only those that the ack lists. */
const OFFERS = ["sub", "read", "leave"];

/** Joins a connection to its session: after a handshake, or after the hub has slept. */
export class Admission {
  constructor(
    private readonly context: Context,
    private readonly engine: Pick<Engine, "reader" | "sessions">,
    private readonly liveSessions: LiveSessions,
    private readonly subscriptions: Subscriptions,
    private readonly disconnects: Disconnects,
  ) {}

  /** Gives an authenticated connection its session, old or new, and queues all that it has missed. */
  admit(pending: Connection, handshake: Handshake, user: User | undefined): AdmittedConnection {
    const { reader, sessions } = this.engine;
    const key = sessionKey(user, handshake.guid);
    this.disconnects.stopWaiting(key);
    const { record: { id }, known } = sessions.open(key, handshake.attempt);
    this.#evict(key, id, pending);
    sessions.identify(key, user, handshake.attempt);
    const record = sessions.get(key)!;
    const connection = this.liveSessions.attach(pending, key, record);
    const { monitor, clock } = this.context;
    connection.setOpenedAt(monitor && clock.now());
    monitor?.opened();
    connection.dependOnBatch();

    const recovered = known && (handshake.epoch ?? reader.epoch) === reader.epoch &&
      (handshake.session ?? id) === id && (handshake.cursor ?? 0) <= reader.head;
    // A client that speaks the full protocol and names no cursor has never had a message.
    const wanted = handshake.cursor ?? (handshake.protocol === undefined ? undefined : record.since);
    const start = recovered && wanted !== undefined
      ? Math.max(wanted, Math.min(record.since, reader.head))
      : undefined;
    const resumes = start !== undefined && reader.log.reaches(start);
    const { cursor } = connection.startCatchUp(resumes ? start : reader.head);
    const { lastId, replies } = sessions.receipts(key);
    const { limits, pid } = this.context;
    connection.tell({
      type: "handshake-ack",
      recovered,
      pid,
      epoch: reader.epoch,
      cursor,
      session: id,
      user: user?.id ?? null,
      heartbeatMs: limits.heartbeatMs,
      messageBytes: limits.messageBytes,
      window: Math.min(MAX_IN_FLIGHT, limits.actionsPerSecond),
      lastId: Math.max(lastId, connection.session.lastId),
      can: OFFERS,
    });
    const gap = resumes
      ? missedCutOff(record, start, handshake)
      : typeof (start ?? handshake.cursor) === "number";
    if (gap) connection.tell({ type: "gap" });
    this.#resubscribe(connection, record, handshake, !gap && handshake.epoch === reader.epoch);

    // Replies go in the frame that shows their effects, so that an optimistic update is never counted twice.
    for (const [id, reply] of replies) if (id > (handshake.acked ?? Infinity)) connection.reply(reply);
    if (connection.open) sessions.comeOnline(key, known ? "resumed" : "new");
    return connection;
  }

  /** Throws if the connection cannot be rebuilt. Its client then makes it again. */
  restore(pending: Connection, memo: ConnectionMemo): AdmittedConnection {
    const record = this.engine.sessions.get(memo.session);
    if (!record || this.liveSessions.byKey(memo.session)?.connected) throw connectAgain();
    const user = share(undefined, record.user);
    const connection = this.liveSessions.attach(pending, memo.session, { ...record, user });
    connection.setOpenedAt(memo.openedAt);
    // The backlog was only in memory. The client's next handshake says how far it had got.
    if (memo.stalled) throw connectAgain();
    connection.setAbilities(memo);
    connection.writer.flow.restore(memo.flow);
    connection.lease.resume(memo.challengedAt);
    for (const [topic, since] of Object.entries(record.topics)) {
      const [kind, name] = parseTopic(topic);
      this.subscriptions.add(connection, { kind, name, since, held: CURRENT });
    }
    return connection;
  }

  #evict(key: string, id: string, successor: Connection): void {
    const evicted = this.liveSessions.byKey(key)?.connection;
    if (!evicted) return this.engine.sessions.goOffline(key, id, "restart");
    if (evicted.link === successor.link && !evicted.writer.channel) {
      throw badRequest("The session is already on this link, outside any channel");
    }
    evicted.close(retryable("replaced", "A newer connection has the session"));
  }

  /** Subscribes to what the handshake lists, or else to what the session had. Every guard runs again. */
  #resubscribe(
    connection: AdmittedConnection,
    record: SessionRecord,
    { stores, events }: Handshake,
    trusted: boolean,
  ): void {
    const { sessions } = this.engine;
    const { key } = connection.session;
    const before = { ...record.topics };
    const kept = (kind: TopicKind): string[] =>
      Object.keys(before).map(parseTopic).filter((topic) => topic[0] === kind).map((topic) => topic[1]);
    const add = (kind: TopicKind, names: string[] = kept(kind)): void => {
      // Past twice the limit, even the refusals are too much work for one message.
      for (const name of names.slice(0, 2 * this.context.limits.subscriptions)) {
        const since = getOwn(before, topicOf(kind, name)) as number | undefined;
        const held = trusted && getOwn(stores, name);
        const added = this.subscriptions.add(connection, { kind, name, since, held });
        if (!added && kind === "event" && since !== undefined) sessions.noteCutOff(key);
      }
    };
    add("store", stores && Object.keys(stores));
    add("event", events);
    for (const topic of Object.keys(before)) {
      if (!connection.subscriptions.has(topic)) sessions.setTopic(key, topic, undefined);
    }
  }
}

/** Whether the client may have missed events, as a subscription it lists was revoked after `cursor`. */
function missedCutOff(record: SessionRecord, cursor: number, { events = [] }: Handshake): boolean {
  const { cutOff = 0, topics } = record;
  return cursor < cutOff && events.some((name) => (topics[topicOf("event", name)] ?? Infinity) > cursor);
}
