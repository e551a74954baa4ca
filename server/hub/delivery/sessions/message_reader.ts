import { toWire, UplinkError } from "../../../../protocol/errors.ts";
import { isPlainObject } from "../../../../protocol/json.ts";
import {
  type ClientMessage,
  type Dispatch,
  type Handshake,
  PING,
  PONG,
  PROTOCOL,
} from "../../../../protocol/messages.ts";
import { authenticate } from "../../../app/authenticate.ts";
import type { User } from "../../../app/types.ts";
import { badRequest, retryable } from "../../../common/errors.ts";
import { exceeds } from "../../../common/text.ts";
import { TokenBucket } from "../../../common/token_bucket.ts";
import type { Context } from "../../engine/context.ts";
import { failureMessage } from "../../engine/queue.ts";
import { maxWaitingWeight, type Parked } from "../../engine/waiting.ts";
import type { Peer } from "../links/link.ts";
import type { AdmittedConnection, Connection } from "./connection.ts";

/** What the hub does for a client's messages, once they have been read, paced and authenticated. */
export interface Requests {
  admit(connection: Connection, handshake: Handshake, user: User | undefined): void;
  renew(connection: AdmittedConnection, user: User | undefined): void;
  /** Returns false for a message that it does not know. */
  handle(connection: AdmittedConnection, message: ClientMessage): boolean;
}

const MAX_GUID = 128;

/** Reads what one client sends: parses it, enforces the limits, and keeps it in order. */
export class MessageReader implements Peer {
  /** What arrived while `authenticate` was running. */
  #held: { messages: [message: Parked<ClientMessage>, frameLength: number][]; weight: number } | undefined;
  #tokens: TokenBucket | undefined;

  constructor(
    private readonly context: Context,
    private readonly requests: Requests,
    readonly connection: Connection,
  ) {}

  get sentHandshake(): boolean {
    return this.connection.isAdmitted() || this.#held !== undefined;
  }

  receive(frame: string | undefined): void {
    const { connection } = this;
    try {
      if (connection.lease.heard(this.context.clock.steady())) connection.link.remember();
      if (!connection.checkExpiry()) return;
      if (frame === undefined) return this.#refuse("Frames are text, not binary");
      if (exceeds(frame, this.context.limits.messageBytes)) return this.#refuseLarge(frame);
      const messages = this.#parse(frame);
      for (const message of messages) this.#handle(message, frame.length);
    } catch (error) {
      connection.fail(error);
    }
  }

  #parse(frame: string): unknown[] {
    try {
      const parsed: unknown = frame === PING ? { type: "ping" } : JSON.parse(frame);
      return Array.isArray(parsed) ? parsed : [parsed];
    } catch (error) {
      this.#refuse(`The frame is not JSON: ${(error as Error).message}`);
      return [];
    }
  }

  /** Answers a bad message. Before the handshake, it also closes the connection. */
  #refuse(problem: string, code = "bad_request"): void {
    const error = new UplinkError(code, problem);
    if (!this.sentHandshake) this.connection.close(error);
    else if (this.#countMessage()) this.connection.tell({ type: "error", error: toWire(error) });
  }

  #refuseLarge(frame: string): void {
    const problem = `A frame is over ${this.context.limits.messageBytes} bytes`;
    // The frame stays unparsed, but its start usually says which action to fail.
    const id = /^\[?\{"type":"dispatch","id":(\d{1,16})\b/.exec(frame.slice(0, 50))?.[1];
    if (!id || !this.sentHandshake) return this.#refuse(problem, "too_large");
    if (this.#countMessage()) {
      this.connection.reply(failureMessage(+id, new UplinkError("too_large", problem)));
    }
  }

  #handle(given: unknown, frameLength: number): void {
    const { connection } = this;
    if (!connection.open) return;
    if (!isPlainObject(given) || typeof given.type !== "string") {
      return this.#refuse('A message must be an object with a "type"');
    }
    const message = given as ClientMessage;
    if (message.type === "ack") return connection.acknowledge(message.id);
    if (message.type === "ping") {
      if (this.#countMessage() && !connection.writer.flow.full) connection.writer.send(PONG);
      return;
    }
    if (connection.ignoresMessages) return;
    if (this.#held) return this.#hold(message, frameLength);
    if (!connection.isAdmitted()) {
      return message.type === "handshake"
        ? this.#handshake(message, frameLength)
        : this.#refuse("Send a handshake first");
    }
    if (message.type === "dispatch") return this.#dispatch(connection, message, frameLength);
    if (!this.#countMessage()) return;
    if (message.type === "renew") return this.#renew(connection, message, frameLength);
    if (this.requests.handle(connection, message)) return;
    this.#refuse(`A message of type ${JSON.stringify(message.type.slice(0, 40))} is not expected`);
  }

  #dispatch(connection: AdmittedConnection, message: Dispatch, frameLength: number): void {
    const { id, acked = 0 } = message;
    if (!Number.isSafeInteger(id) || id < 1 || !Number.isSafeInteger(acked)) {
      return this.#refuse('A dispatch needs a whole "id" from 1 up');
    }
    // An action that is no string fails like any unknown one, with a reply.
    if (typeof message.action !== "string") message.action = "";
    if (!connection.session.queue.add(message, frameLength, connection)) this.#countMessage();
  }

  #handshake(handshake: Handshake, frameLength: number): void {
    const enter = (user: User | undefined): void => {
      const held = this.#releaseHeld();
      this.requests.admit(this.connection, handshake, user);
      for (const [message, frameLength] of held) this.#handle(message.read(), frameLength);
    };
    checkHandshake(handshake);
    const { protocol, can } = handshake;
    this.connection.setAbilities({
      acknowledges: protocol !== undefined,
      splices: Array.isArray(can) && can.includes("splice"),
    });
    if (!this.context.definition.options.authenticate) return enter(undefined);
    this.#held = { messages: [], weight: 0 };
    this.#whenAuthenticated(handshake, frameLength, enter).then(() => this.#releaseHeld());
  }

  #hold(message: ClientMessage, frameLength: number): void {
    const { messageBytes, messagesPerSecond } = this.context.limits;
    const held = this.#held!;
    const parked = this.connection.waiting.park(message, frameLength);
    if (parked) held.messages.push([parked, frameLength]);
    held.weight += parked?.weight ?? Infinity;
    if (held.weight <= maxWaitingWeight(messageBytes) && held.messages.length <= messagesPerSecond) return;
    this.connection.close(retryable("rate_limited", "Too much was sent before the handshake's ack"));
  }

  #releaseHeld(): [message: Parked<ClientMessage>, frameLength: number][] {
    const messages = this.#held?.messages ?? [];
    this.#held = undefined;
    for (const [message] of messages) message.release();
    return messages;
  }

  #renew(connection: AdmittedConnection, message: { credentials?: unknown }, frameLength: number): void {
    if (!connection.lease.beginRenewal()) return;
    this.#whenAuthenticated(message, frameLength, (user) => {
      if (user?.id === connection.user?.id) return this.requests.renew(connection, user);
      this.connection.close(retryable("unauthorized", "The credentials are another user's"));
    });
  }

  /** Resolves once the connection has gone on, or has been closed. */
  #whenAuthenticated(
    message: { credentials?: unknown },
    frameLength: number,
    proceed: (user: User | undefined) => void,
  ): Promise<void> {
    const { connection, context: { definition, name: hub, env, clock } } = this;
    const { link, waiting } = connection;
    const attempt = { hub, head: link.request, credentials: message.credentials, env };
    const user = waiting.busy
      ? Promise.reject(retryable("rate_limited", "The link has too much work under way"))
      : authenticate(definition, attempt, clock);
    waiting.useDuring(user, message, frameLength);
    return user.then(
      (user) => void (connection.open && connection.isolate(() => proceed(user))),
      (error) => connection.close(this.context.expose(error, "authenticate")),
    );
  }

  /** Counts a message other than a new action. Returns false, having closed, if there are too many. */
  #countMessage(): boolean {
    const { clock, limits: { messagesPerSecond } } = this.context;
    if ((this.#tokens ??= new TokenBucket(messagesPerSecond)).take(clock.steady()) === 0) return true;
    const message = `A connection may send ${messagesPerSecond} messages a second`;
    this.connection.close(retryable("rate_limited", message));
    return false;
  }
}

function checkHandshake({ guid, protocol = PROTOCOL, stores = {}, events = [], ...rest }: Handshake): void {
  if (protocol !== PROTOCOL) {
    throw new UplinkError("unsupported_protocol", `This server speaks protocol ${PROTOCOL} only`);
  }
  if (typeof guid !== "string" || guid === "" || guid.length > MAX_GUID) {
    throw badRequest(`A handshake needs a "guid" of 1 to ${MAX_GUID} characters`);
  }
  for (const field of ["attempt", "cursor", "acked"] as const) {
    const value = rest[field] ?? 0;
    if (Number.isSafeInteger(value) && value >= 0) continue;
    throw badRequest(`A handshake's "${field}" must be a whole number`);
  }
  if (!isPlainObject(stores) || !Array.isArray(events) || events.some((name) => typeof name !== "string")) {
    throw badRequest('A handshake\'s "stores" must be an object, and its "events" a list');
  }
}
