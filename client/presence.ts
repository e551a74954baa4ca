/**
 * Who is here, each with a small value of their own.
 *
 * @module
 */
import { fromWire, UplinkError } from "../protocol/errors.ts";
import { byteLength, type Json, toJson } from "../protocol/json.ts";
import { canonicalKey } from "../protocol/keys.ts";
import type { Member, ServerMessage } from "../protocol/messages.ts";
import { share } from "../protocol/patch.ts";
import type { Immutable, KeyIn, Shaped, ValueAt } from "../protocol/shape.ts";
import { MAX_DEPTH } from "./outbox.ts";
import type { Session } from "./session.ts";
import { Subscriptions } from "./subscriptions.ts";
import type { Uplink } from "./uplink.ts";

export type { Member };

/** A presence's members, this client included once it has set a value. */
export type Members<Value> = readonly Immutable<Member<Value>>[];

/** One client's part in one presence. */
export interface Presence<Value> {
  /** The members as last heard. Empty while nothing is subscribed or set. */
  readonly members: Members<Value>;
  /** Joins with this value, or changes it. Undefined leaves. Rapid changes are coalesced. */
  set(value: Value | undefined): void;
  /** Calls `subscriber` with the members, now and on each change. Returns its undo. */
  subscribe(
    subscriber: (members: Members<Value>) => void,
    onError?: (error: UplinkError) => void,
  ): () => void;
}

const SEND_EVERY_MS = 40;
/** If it was the server that went away, the others are on their way back too, and must not blink out. */
const RETURN_MS = 7000;

const rooms = new WeakMap<Session, Map<string, Room>>();

/**
 * The client's part in a presence; the same object for the same key.
 *
 * ```ts
 * const cursors = presence(client, "/cursors");
 * cursors.set({ x: 10, y: 20 });
 * cursors.subscribe((members) => console.log(members.length));
 * ```
 */
export function presence<A extends Shaped, K extends KeyIn<A, "presence">>(
  client: Uplink<A>,
  key: K,
): Presence<ValueAt<A, "presence", K>> {
  const session = client["~session"];
  const name = canonicalKey(key);
  const known = rooms.get(session) ?? new Map<string, Room>();
  if (!known.has(name)) rooms.set(session, known.set(name, new Room(session, name)));
  return known.get(name) as Presence<unknown> as Presence<ValueAt<A, "presence", K>>;
}

class Room implements Presence<unknown> {
  members: Members<unknown> = Object.freeze([]);
  readonly #subscribers = new Subscriptions(() => queueMicrotask(() => this.#announce()));
  readonly #bySession = new Map<string, Member>();
  /** Members who were missing from the first list of a new connection. */
  readonly #awaited = new Set<string>();
  #value: Json | undefined;
  /** What the server has been told on this connection. */
  #told: string | undefined;
  #stopHearing: (() => void)[] | undefined;
  #throttle: ReturnType<typeof setTimeout> | undefined;
  #returnTimer: ReturnType<typeof setTimeout> | undefined;
  #rejoining = false;

  constructor(private readonly session: Session, private readonly key: string) {}

  set(value: unknown): void {
    const json = value === undefined ? value : toJson(value, MAX_DEPTH);
    // The server refuses far smaller ones, but could not even read this.
    if (byteLength(JSON.stringify([this.key, json])) + 100 > this.session.endpoint.messageBytes) {
      throw new UplinkError("too_large", "The presence value is larger than a message may be");
    }
    this.#value = json;
    this.#announce();
  }

  subscribe(
    onValue: (members: Members<unknown>) => void,
    onError?: (error: UplinkError) => void,
  ): () => void {
    const stop = this.#subscribers.add(this.key, {
      onValue,
      onError: onError ?? ((error) => this.session.report(error)),
    });
    onValue(this.members);
    return stop;
  }

  #announce(): void {
    const { connection, wire, lifecycle, ended } = this.session;
    if (this.#throttle !== undefined || ended) return;
    const wanted = this.#value !== undefined || this.#subscribers.keys().length > 0;
    if (!wanted) {
      if (this.#stopHearing) connection.send({ type: "leave", key: this.key });
      return this.#reset();
    }
    connection.start();
    this.#stopHearing ??= [
      wire.on("message", (message) => this.#receive(message)),
      lifecycle.on("close", () => this.session.ended && this.#reset()),
    ];
    const frame = JSON.stringify({ type: "join", key: this.key, value: this.#value });
    if (frame === this.#told || connection.state !== "open") return;
    connection.send(this.#told = frame);
    this.#throttle = setTimeout(() => {
      this.#throttle = undefined;
      this.#announce();
    }, SEND_EVERY_MS);
  }

  #receive(message: ServerMessage): void {
    if (message.type === "handshake-ack") {
      this.#told = undefined;
      this.#rejoining = true;
      this.#announce();
    } else if (message.type === "error" && message.presence === this.key) {
      this.#refused(fromWire(message.error));
    } else if (message.type === "presence" && message.key === this.key) {
      if (message.whole) this.#expect(message.members);
      for (const member of message.members) {
        this.#bySession.set(member.session, share(this.#bySession.get(member.session), member));
        this.#awaited.delete(member.session);
      }
      this.#drop(message.left ?? []);
    }
  }

  /** A bad value is refused alone. Any other refusal ends the client's part. */
  #refused(error: UplinkError): void {
    if (["invalid", "too_large", "too_deep"].includes(error.code)) return this.session.report(error);
    const watched = this.#subscribers.keys().length > 0;
    this.#value = undefined;
    this.#reset();
    if (watched) this.#subscribers.fail(this.key, error);
    else this.session.report(error);
  }

  #expect(listed: Member[]): void {
    const present = new Set(listed.map((member) => member.session));
    const missing = [...this.#bySession.keys()].filter((session) => !present.has(session));
    if (!this.#rejoining) return missing.forEach((session) => this.#bySession.delete(session));
    this.#rejoining = false;
    if (missing.length === 0) return;
    missing.forEach((session) => this.#awaited.add(session));
    clearTimeout(this.#returnTimer);
    this.#returnTimer = setTimeout(() => this.#drop(this.#awaited), RETURN_MS);
  }

  #drop(sessions: Iterable<string>): void {
    for (const session of sessions) {
      this.#bySession.delete(session);
      this.#awaited.delete(session);
    }
    const members = [...this.#bySession.values()];
    if (members.length === this.members.length && members.every((one, i) => one === this.members[i])) return;
    this.members = Object.freeze(members);
    this.#subscribers.notify(this.key, () => this.members);
  }

  #reset(): void {
    this.#stopHearing?.forEach((stop) => stop());
    clearTimeout(this.#throttle);
    clearTimeout(this.#returnTimer);
    this.#stopHearing = this.#told = this.#throttle = undefined;
    this.#drop(this.#bySession.keys());
  }
}
