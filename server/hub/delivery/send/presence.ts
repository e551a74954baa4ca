import { sizeOf } from "../../../../protocol/diff.ts";
import { type Json, toJson } from "../../../../protocol/json.ts";
import type { Member, ServerMessage } from "../../../../protocol/messages.ts";
import { validateNow } from "../../../app/schema.ts";
import type { Timer } from "../../../common/clock.ts";
import { overLimit } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { FlushScheduler } from "../../engine/group_commit.ts";
import { topicOf } from "../../engine/topics.ts";
import type { AdmittedConnection, Connection } from "../sessions/connection.ts";
import type { Subscriptions } from "../sources/subscriptions.ts";

/** One presence key. */
interface MemberList {
  members: Map<string, Member<Json>>;
  /** Sessions that have joined, changed or left since the last broadcast. */
  changed: Set<string>;
  /** Connections that have had every broadcast. The others get the whole list. */
  current: WeakSet<Connection>;
}

const BROADCAST_MS = 50;

/** The members of each presence. They are kept in memory and in sockets' attachments, never in storage. */
export class Presence {
  readonly #lists = new Map<string, MemberList>();
  readonly #due = new Set<string>();
  /** The presences of sessions whose connection has broken, by public id. */
  readonly #lingering = new Map<string, { keys: Set<string>; timer: Timer }>();
  #timer: Timer | undefined;
  #timerFired = false;
  #broadcastAt = 0;

  constructor(
    private readonly context: Context,
    private readonly batches: FlushScheduler,
    private readonly subscriptions: Subscriptions,
  ) {}

  /** Without a value, the connection only observes. */
  join(connection: AdmittedConnection, name: string, given: Json | undefined, sub?: number): void {
    const { subscriptions, context: { limits } } = this;
    const target = subscriptions.add(connection, { kind: "presence", name, sub })?.target;
    if (!target) return;
    let value: Json | undefined;
    try {
      if (given !== undefined) {
        const subject = `the presence "${target.key}"`;
        value = toJson(validateNow(target.rule.schema, toJson(given, limits.depth), subject), limits.depth);
        if (sizeOf(value) > limits.presenceBytes) throw overLimit("A presence value", limits.presenceBytes);
      }
    } catch (error) {
      subscriptions.refuse(connection, { kind: "presence", name }, error);
      value = connection.presence?.get(target.key);
    }
    this.#enter(connection, target.key, value);
    connection.link.remember();
  }

  /** After hibernation. The client already has the list, as a stalled connection is not restored. */
  restore(connection: AdmittedConnection, key: string, value: Json | undefined): void {
    if (!this.subscriptions.add(connection, { kind: "presence", name: key, since: 0 })) return;
    const list = this.#enter(connection, key, value);
    list.current.add(connection);
    list.changed.clear();
  }

  leave(connection: AdmittedConnection, key: string): void {
    connection.leavePresence(key);
    connection.link.remember();
    this.#lists.get(key)?.current.delete(connection);
    this.#remove(key, connection.session.id);
  }

  /** A member whose connection broke stays a moment, in case it is coming back. */
  detach(connection: AdmittedConnection, linger: boolean): void {
    const { presence, session } = connection;
    if (!presence?.size) return;
    const earlier = this.#lingering.get(session.id);
    earlier?.timer.cancel();
    const timer = this.context.clock.after(this.context.limits.lingerMs, () => this.endLingering(session.id));
    this.#lingering.set(session.id, { keys: new Set([...earlier?.keys ?? [], ...presence.keys()]), timer });
    if (!linger) this.endLingering(session.id);
  }

  /** Ends a session's lingering, in the presences that it has not come back to. */
  endLingering(session: string): void {
    const lingering = this.#lingering.get(session);
    this.#lingering.delete(session);
    lingering?.timer.cancel();
    for (const key of lingering?.keys ?? []) this.#remove(key, session);
  }

  /** For a connection that can take messages again. */
  catchUp(connection: Connection): void {
    for (const key of connection.presence?.keys() ?? []) {
      if (!this.#lists.get(key)?.current.has(connection)) this.#schedule(key);
    }
  }

  /** Sends everyone the whole list, after a wake that could not restore some members. */
  resend(): void {
    for (const [key, list] of this.#lists) {
      list.current = new WeakSet();
      this.#schedule(key);
    }
  }

  /** At the end of a turn, by when guards have run and handshakes answered. */
  broadcast(): void {
    if (!this.#timerFired) return;
    this.#timerFired = false;
    this.#timer = undefined;
    this.#broadcastAt = this.context.clock.steady();
    const due = [...this.#due];
    this.#due.clear();
    for (const key of due) this.#broadcast(key, this.#list(key));
  }

  #enter(connection: AdmittedConnection, key: string, value: Json | undefined): MemberList {
    const session = connection.session.id;
    const list = this.#list(key);
    connection.enterPresence(key, value);
    this.#lingering.get(session)?.keys.delete(key);
    if (value === undefined) this.#remove(key, session);
    else if (JSON.stringify(value) !== JSON.stringify(list.members.get(session)?.value)) {
      list.members.set(session, { session, user: connection.user?.id ?? null, value });
      list.changed.add(session);
    }
    this.#schedule(key);
    return list;
  }

  #list(key: string): MemberList {
    const list = this.#lists.get(key) ?? { members: new Map(), changed: new Set(), current: new WeakSet() };
    this.#lists.set(key, list);
    return list;
  }

  #remove(key: string, session: string): void {
    const list = this.#lists.get(key);
    if (list?.members.delete(session)) list.changed.add(session);
    this.#schedule(key);
  }

  #schedule(key: string): void {
    this.#due.add(key);
    const { clock } = this.context;
    this.#timer ??= clock.after(this.#broadcastAt + BROADCAST_MS - clock.steady(), () => {
      this.#timerFired = true;
      this.batches.requestFlush();
    });
  }

  #broadcast(key: string, { members, changed, current }: MemberList): void {
    const encode = (part: { members: Member<Json>[]; left?: string[]; whole?: true }): string =>
      JSON.stringify({ type: "presence", key, ...part } satisfies ServerMessage);
    const sessions = [...changed];
    changed.clear();
    const change = sessions.length > 0 && encode({
      members: sessions.flatMap((session) => members.get(session) ?? []),
      left: sessions.filter((session) => !members.has(session)),
    });
    let whole: string | undefined;
    let hasSubscribers = false;
    for (const connection of this.subscriptions.subscribersOf(topicOf("presence", key))) {
      hasSubscribers = true;
      if (!connection.checkExpiry()) continue;
      if (connection.writer.flow.full) {
        current.delete(connection);
        connection.stall();
      } else if (!current.has(connection)) {
        current.add(connection);
        connection.writer.send(whole ??= encode({ members: [...members.values()], whole: true }));
      } else if (change) connection.writer.send(change);
    }
    if (!hasSubscribers && members.size === 0) this.#lists.delete(key);
  }
}
