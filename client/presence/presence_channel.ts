import { fromWire, UplinkError } from "../../protocol/errors.ts";
import { byteLength, type Json, toJson } from "../../protocol/json.ts";
import { canonicalKey } from "../../protocol/keys.ts";
import type { HandshakeAck, Member, ServerMessage } from "../../protocol/messages.ts";
import { MAX_DEPTH } from "../common/limits.ts";
import type { Session } from "../core/session.ts";
import { type OnError, Subscriptions } from "../core/subscriptions.ts";
import { MemberList } from "./member_list.ts";

/** What the server has been told. */
interface Join {
  /** The connection that the join was sent on. */
  ack: HandshakeAck;
  /** The value, as JSON. */
  sent: string | undefined;
  /** The number of the first `join`, until it is answered. Until then, other refusals are of an older join. */
  sub: number | undefined;
}

const SEND_EVERY_MS = 40;
/** These codes refuse only the value. Any other makes the client leave. */
const BAD_VALUE = ["invalid", "too_large", "too_deep"];

const channels = new WeakMap<Session, Map<string, PresenceChannel>>();

export function channelOf(session: Session, name: string): PresenceChannel {
  const key = canonicalKey(name);
  const known = channels.get(session) ?? new Map<string, PresenceChannel>();
  if (!known.has(key)) channels.set(session, known.set(key, new PresenceChannel(session, key)));
  return known.get(key)!;
}

/** A client's part in one presence. It is joined while anything subscribes or holds a value. */
export class PresenceChannel {
  readonly #subscribers = new Subscriptions(() => this.#syncSoon(), () => this.#sync(), []);
  readonly #list = new MemberList(() => this.#subscribers.notify(this.key, () => this.members));
  /** By holder, in the order in which they were set. The others see the last. */
  readonly #values = new Map<object, Json>();
  #join: Join | undefined;
  #stopListening: (() => void)[] | undefined;
  #throttle: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly session: Session, private readonly key: string) {}

  get members(): readonly Member[] {
    return this.#list.members;
  }

  set(value: unknown): void {
    this.hold(this, value);
  }

  /** Gives one holder's value, such as a component's, or takes it back with undefined. */
  hold(holder: object, value: unknown): void {
    const json = value === undefined ? value : toJson(value, MAX_DEPTH);
    // The server has a lower limit for values, but could not even read this message to refuse it.
    if (byteLength(JSON.stringify([this.key, json])) + 100 > this.session.endpoint.messageBytes) {
      throw new UplinkError("too_large", "The presence value is larger than a message may be");
    }
    this.#values.delete(holder);
    if (json !== undefined) this.#values.set(holder, json);
    this.#syncSoon();
  }

  subscribe(onValue: (members: readonly Member[]) => void, onError?: OnError): () => void {
    const { ended } = this.session;
    if (ended) queueMicrotask(() => onError?.(ended));
    const stop = this.#subscribers.add(this.key, { onValue, onError: onError ?? this.session.report });
    onValue(this.members);
    return stop;
  }

  get #hasSubscribers(): boolean {
    return this.#subscribers.keys().length > 0;
  }

  /** At the end of the turn, so that a remount does not leave, and releases go out before a join. */
  #syncSoon(): void {
    queueMicrotask(() => this.#join ? this.#sync() : queueMicrotask(() => this.#sync()));
  }

  /** Joins, leaves or sends the value, if the server has not been told yet. */
  #sync(): void {
    const { connection, hooks, lifecycle, ended } = this.session;
    if (ended) return;
    if (!this.#hasSubscribers && this.#values.size === 0) return this.#leave();
    connection.start();
    this.#stopListening ??= [
      hooks.on("message", (message) => this.#receive(message)),
      lifecycle.on("open", () => this.#forgetOldSession()),
      lifecycle.on("close", () => this.session.ended && this.#stopped(this.session.ended)),
    ];
    if (connection.state === "open" && this.#throttle === undefined) this.#sendJoin(this.session.ack!);
  }

  #sendJoin(ack: HandshakeAck): void {
    const value = [...this.#values.values()].pop();
    const sent = JSON.stringify(value);
    let sub: number | undefined;
    if (this.#join?.ack === ack) {
      if (sent === this.#join.sent) return;
      this.#join.sent = sent;
    } else {
      // @backcompat 0.1.0: its server does not number its answers.
      if (ack.can?.includes("sub")) sub = this.session.nextSub();
      this.#join = { ack, sent, sub };
      this.#list.reconnected();
    }
    this.session.connection.send({ type: "join", key: this.key, value, sub });
    this.#throttle = setTimeout(() => {
      this.#throttle = undefined;
      this.#sync();
    }, SEND_EVERY_MS);
  }

  #receive(message: ServerMessage): void {
    if (message.type === "handshake-ack") return this.#sync();
    const join = this.#join;
    if (!join) return;
    if (message.type === "presence" && message.key === this.key) return this.#list.receive(message);
    if (message.type !== "subscribed" && message.type !== "error") return;
    const current = message.sub === join.sub;
    if (current) join.sub = undefined;
    if (message.type !== "error" || message.presence !== this.key) return;
    const error = fromWire(message.error);
    if (BAD_VALUE.includes(error.code)) this.session.report(error);
    else if (current) this.#fail(error);
  }

  /** The old session's member will not return, and a new user must not see the old user's list. */
  #forgetOldSession(): void {
    const [before, now] = [this.#join?.ack, this.session.ack!];
    if (!before || before.session === now.session) return;
    if (before.user === now.user) this.#list.drop([before.session]);
    else this.#list.clear();
  }

  #stopped(reason: UplinkError): void {
    if (reason.code === "closed") this.#leave();
    else this.#fail(reason);
  }

  #fail(error: UplinkError): void {
    const hadSubscribers = this.#hasSubscribers;
    this.#values.clear();
    // The server may have accepted a later value, which was on its way.
    this.#leave();
    if (hadSubscribers) this.#subscribers.fail(this.key, error);
    else this.session.report(error);
  }

  #leave(): void {
    if (this.#join) this.session.connection.send({ type: "leave", key: this.key });
    this.#stopListening?.forEach((stop) => stop());
    clearTimeout(this.#throttle);
    this.#stopListening = this.#join = this.#throttle = undefined;
    this.#list.clear();
  }
}
