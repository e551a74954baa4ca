import { sizeOf } from "../../../protocol/diff.ts";
import { UplinkError } from "../../../protocol/errors.ts";
import { type Json, toJson } from "../../../protocol/json.ts";
import type { Member, ServerMessage } from "../../../protocol/messages.ts";
import { validateNow } from "../../app/schema.ts";
import type { Connection } from "../connections/connection.ts";
import type { Hub } from "../hub.ts";
import { topicOf } from "./topics.ts";

interface Room {
  members: Map<string, Member<Json>>;
  /** Sessions whose entry has changed since the last broadcast. */
  changed: Set<string>;
  /** Connections that have had every broadcast. The others get the whole list. */
  current: WeakSet<Connection>;
}

const BROADCAST_MS = 50;

/** Who is here. It lives in memory and in the sockets' attachments, and never writes a row. */
export class Presence {
  readonly #rooms = new Map<string, Room>();
  readonly #due = new Set<string>();
  readonly #lingering = new Set<ReturnType<typeof setTimeout>>();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #broadcastAt = 0;

  constructor(private readonly hub: Hub) {}

  /** Without a value, the connection only watches. */
  join(connection: Connection, name: string, given: Json | undefined): void {
    const { subscriptions, limits } = this.hub;
    const target = subscriptions.add(connection, "presence", name)?.target;
    if (!target) return;
    let value: Json | undefined;
    try {
      if (given !== undefined) {
        const subject = `the presence "${target.key}"`;
        value = toJson(validateNow(target.rule.schema, toJson(given, limits.depth), subject), limits.depth);
        if (sizeOf(value) > limits.presenceBytes) {
          throw new UplinkError("too_large", `A presence value is over ${limits.presenceBytes} bytes`);
        }
      }
    } catch (error) {
      subscriptions.refuse(connection, "presence", name, error);
      value = connection.presence?.get(target.key);
    }
    this.#enter(connection, target.key, value);
    connection.link.remember();
  }

  /** After hibernation. The client already has the list, unless it was congested and so is not restored. */
  restore(connection: Connection, key: string, value: Json | undefined): void {
    if (!this.hub.subscriptions.add(connection, "presence", key)) return;
    const room = this.#enter(connection, key, value);
    room.current.add(connection);
    room.changed.clear();
  }

  leave(connection: Connection, key: string): void {
    connection.presence?.delete(key);
    connection.link.remember();
    this.#rooms.get(key)?.current.delete(connection);
    this.#remove(key, connection.session!.id);
  }

  /** A member whose connection broke stays a moment, in case it is coming back. */
  detach(connection: Connection, linger: boolean): void {
    const { presence, session } = connection;
    if (!presence?.size || !session) return;
    const remove = (): void => {
      const successor = this.hub.roster.byId(session.id)?.connection;
      for (const key of presence.keys()) {
        if (successor?.presence?.get(key) === undefined) this.#remove(key, session.id);
      }
    };
    if (!linger) return remove();
    const timer = setTimeout(() => {
      this.#lingering.delete(timer);
      remove();
    }, this.hub.limits.lingerMs);
    this.#lingering.add(timer);
  }

  /** For a connection that can take messages again. */
  catchUp(connection: Connection): void {
    for (const key of connection.presence?.keys() ?? []) {
      if (!this.#rooms.get(key)?.current.has(connection)) this.#schedule(key);
    }
  }

  /** Sends everyone the whole list, after a wake that lost members without a word. */
  resend(): void {
    for (const [key, room] of this.#rooms) {
      room.current = new WeakSet();
      this.#schedule(key);
    }
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#lingering.forEach(clearTimeout);
  }

  #enter(connection: Connection, key: string, value: Json | undefined): Room {
    const session = connection.session!.id;
    const room = this.#room(key);
    (connection.presence ??= new Map()).set(key, value);
    if (value === undefined) this.#remove(key, session);
    else if (JSON.stringify(value) !== JSON.stringify(room.members.get(session)?.value)) {
      room.members.set(session, { session, user: connection.user?.id ?? null, value });
      room.changed.add(session);
    }
    this.#schedule(key);
    return room;
  }

  #room(key: string): Room {
    let room = this.#rooms.get(key);
    if (!room) {
      this.#rooms.set(key, room = { members: new Map(), changed: new Set(), current: new WeakSet() });
    }
    return room;
  }

  #remove(key: string, session: string): void {
    const room = this.#rooms.get(key);
    if (room?.members.delete(session)) room.changed.add(session);
    this.#schedule(key);
  }

  #schedule(key: string): void {
    this.#due.add(key);
    this.#timer ??= setTimeout(() => {
      // Guards are judged, and handshakes answered, by the flush.
      this.hub.batch.flush();
      this.#timer = undefined;
      this.#broadcastAt = Date.now();
      const due = [...this.#due];
      this.#due.clear();
      for (const key of due) this.#broadcast(key, this.#room(key));
    }, Math.max(0, this.#broadcastAt + BROADCAST_MS - Date.now()));
  }

  #broadcast(key: string, { members, changed, current }: Room): void {
    const encode = (part: { members: Member<Json>[]; left?: string[]; whole?: true }): string =>
      JSON.stringify({ type: "presence", key, ...part } satisfies ServerMessage);
    const sessions = [...changed];
    changed.clear();
    const change = sessions.length > 0 && encode({
      members: sessions.flatMap((session) => members.get(session) ?? []),
      left: sessions.filter((session) => !members.has(session)),
    });
    let whole: string | undefined;
    let watched = false;
    for (const connection of this.hub.subscriptions.hearing(topicOf("presence", key))) {
      watched = true;
      if (!connection.checkExpiry(this.#broadcastAt)) continue;
      if (connection.flow.full) {
        current.delete(connection);
        connection.stall();
      } else if (!current.has(connection)) {
        current.add(connection);
        connection.send(whole ??= encode({ members: [...members.values()], whole: true }));
      } else if (change) connection.send(change);
    }
    if (!watched && members.size === 0) this.#rooms.delete(key);
  }
}
