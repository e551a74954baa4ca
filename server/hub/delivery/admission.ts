import type { UplinkError } from "../../../protocol/errors.ts";
import { getOwn } from "../../../protocol/json.ts";
import type { Handshake } from "../../../protocol/messages.ts";
import { share } from "../../../protocol/patch.ts";
import type { User } from "../../app/types.ts";
import { badRequest, retryable } from "../../common/errors.ts";
import type { Context } from "../engine/context.ts";
import type { Engine } from "../engine/engine.ts";
import { type Kind, parseTopic, topicOf } from "../engine/topics.ts";
import { sessionKey, type SessionRecord } from "../storage/sessions.ts";
import type { Connection, ConnectionMemo } from "./sessions/connection.ts";
import type { Departures } from "./sessions/disconnects.ts";
import type { Roster } from "./sessions/roster.ts";
import { CURRENT } from "./sources/source.ts";
import type { Subscriptions } from "./sources/subscriptions.ts";

const MAX_WINDOW = 500;
const OFFERS = ["sub", "read", "leave"];

export function connectAgain(): UplinkError {
  return retryable("unavailable", "The connection must be made again");
}

/** Joins a connection to its session: after a handshake, or after the hub has slept. */
export class Admission {
  constructor(
    private readonly context: Context,
    private readonly engine: Pick<Engine, "reader" | "sessions">,
    private readonly roster: Roster,
    private readonly subscriptions: Subscriptions,
    private readonly departures: Departures,
  ) {}

  /** Gives an authenticated connection its session, old or new, and queues all that it has missed. */
  admit(connection: Connection, handshake: Handshake, user: User | undefined): void {
    const { reader, sessions } = this.engine;
    const key = sessionKey(user, handshake.guid);
    this.departures.settle(key);
    const { record: { id }, known } = sessions.open(key, handshake.attempt);
    this.#evict(key, id, connection);
    sessions.identify(key, user, handshake.attempt);
    const record = sessions.get(key)!;
    const session = this.roster.attach(connection, key, record);
    const { monitor, clock } = this.context;
    connection.noteOpened(monitor && clock.now());
    monitor?.opened();
    connection.dependOnBatch();

    const recovered = known && (handshake.epoch ?? reader.epoch) === reader.epoch &&
      (handshake.session ?? id) === id && (handshake.cursor ?? 0) <= reader.head;
    // A client that speaks the whole protocol and names no cursor has never had a message.
    const wanted = handshake.cursor ?? (handshake.protocol === undefined ? undefined : record.since);
    const start = recovered && wanted !== undefined
      ? Math.max(wanted, Math.min(record.since, reader.head))
      : undefined;
    const resumes = start !== undefined && reader.reaches(start);
    const { cursor } = connection.fallBehind(resumes ? start : reader.head);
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
      window: Math.min(MAX_WINDOW, limits.actionsPerSecond),
      lastId: Math.max(lastId, session.lastId),
      can: OFFERS,
    });
    const gap = resumes
      ? missedCutOff(record, start, handshake)
      : typeof (start ?? handshake.cursor) === "number";
    if (gap) connection.tell({ type: "gap" });
    this.#resubscribe(connection, record, handshake, !gap && handshake.epoch === reader.epoch);

    // In the frame that shows their effects, so that an optimistic update is never counted twice.
    for (const [id, reply] of replies) if (id > (handshake.acked ?? Infinity)) connection.reply(reply);
    if (connection.open) sessions.comeOnline(key, known ? "resumed" : "new");
  }

  /** Throws if the connection cannot be rebuilt. Its client then makes it again. */
  restore(connection: Connection, memo: ConnectionMemo): void {
    const record = this.engine.sessions.get(memo.session);
    if (!record || this.roster.byKey(memo.session)?.connected) throw connectAgain();
    this.roster.attach(connection, memo.session, { ...record, user: share(undefined, record.user) });
    connection.noteOpened(memo.openedAt);
    // How far it had got was in memory. It knows that itself, and says so in its next handshake.
    if (memo.stalled) throw connectAgain();
    connection.declare(memo);
    connection.outlet.flow.restore(memo.flow);
    connection.lease.resume(memo.challengedAt);
    for (const [topic, since] of Object.entries(record.topics)) {
      const [kind, name] = parseTopic(topic);
      this.subscriptions.add(connection, { kind, name, since, held: CURRENT });
    }
  }

  #evict(key: string, id: string, successor: Connection): void {
    const evicted = this.roster.byKey(key)?.connection;
    if (!evicted) return this.engine.sessions.goOffline(key, id, "restart");
    if (evicted.link === successor.link && !evicted.outlet.channel) {
      throw badRequest("The session is already on this link, outside any channel");
    }
    evicted.close(retryable("replaced", "A newer connection has the session"));
  }

  /** What the handshake lists, or else what the session had. Every guard runs again. */
  #resubscribe(
    connection: Connection,
    record: SessionRecord,
    { stores, events }: Handshake,
    trusted: boolean,
  ): void {
    const before = { ...record.topics };
    const kept = (kind: Kind): string[] =>
      Object.keys(before).map(parseTopic).filter((topic) => topic[0] === kind).map((topic) => topic[1]);
    const add = (kind: Kind, names: string[] = kept(kind)): void => {
      // Past twice the limit, even the refusals are too much work for one message.
      for (const name of names.slice(0, 2 * this.context.limits.subscriptions)) {
        const since = getOwn(before, topicOf(kind, name)) as number | undefined;
        const added = this.subscriptions.add(connection, {
          kind,
          name,
          since,
          held: trusted && getOwn(stores, name),
        });
        if (!added && kind === "event" && since !== undefined) {
          this.engine.sessions.noteCutOff(connection.session!.key);
        }
      }
    };
    add("store", stores && Object.keys(stores));
    add("event", events);
    for (const topic of Object.keys(before)) {
      if (!connection.subscriptions.has(topic)) {
        this.engine.sessions.setTopic(connection.session!.key, topic, undefined);
      }
    }
  }
}

/** Whether the client may still count on a listener that was ended, and that would now begin anew. */
function missedCutOff(
  { cutOff = 0, topics }: SessionRecord,
  cursor: number,
  { events = [] }: Handshake,
): boolean {
  return cursor < cutOff && events.some((name) => (topics[topicOf("event", name)] ?? Infinity) > cursor);
}
