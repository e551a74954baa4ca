import { fromWire, toWire, UplinkError, type WireError } from "../../../protocol/errors.ts";
import { randomId } from "../../../protocol/ids.ts";
import { getOwn, type Json, toJson } from "../../../protocol/json.ts";
import { canonicalKey } from "../../../protocol/keys.ts";
import {
  type HandshakeAck,
  type Outcome,
  parseFrame,
  type ServerMessage,
} from "../../../protocol/messages.ts";
import { applyPatch, type Operation, share } from "../../../protocol/patch.ts";
import { pack, unpack } from "../../../protocol/payload.ts";
import { badRequest, overLimit } from "../../common/errors.ts";
import type { BridgeContext } from "../../http/bridge.ts";
import type { BridgedClient } from "./bridged_client.ts";
import { type HubLink, openLink } from "./hub_link.ts";

/** The result or error of an action or a question, with binary as bytes. */
export type Completion = { result?: unknown; error?: WireError };

export interface StoreChange {
  /** As the client wrote it. */
  key: string;
  version: number;
  value: Json;
  /** Set if the hub sent a patch. */
  from?: number;
  diff?: Operation[];
}

/** Sends the hub's messages to a client, in that client's protocol. */
interface ProtocolAdapter {
  /** Sends an event with the name and fields of Uplink's message. Refusals are sent as `err`. */
  emit(type: string, fields: object): void;
  update(change: StoreChange): void;
  ask?(name: string, params: unknown, answer: (completion: Completion) => void): void;
  /** The link has ended; `error` says why, unless the client asked for it. */
  ended(error: WireError | undefined): void;
}

const FORWARDED = ["subscribeTo", "unsubscribeFrom", "listenTo", "unlistenFrom"];

let latestId = 0;

/** Ids must rise across a session's connections. Starting from the clock keeps them rising after a restart. */
function risingId(): number {
  return latestId = Math.max(latestId + 1, Date.now() * 1000);
}

/** A small Uplink client on the server's side, for clients that know nothing of patches, ids or cursors. */
export class Translator {
  ack: HandshakeAck | undefined;
  readonly #link: HubLink;
  readonly #values = new Map<string, Json>();
  /** Keys as the client wrote them, where that is not their canonical form. */
  readonly #clientKeys = new Map<string, string>();
  readonly #waiting = new Map<number, (completion: Completion) => void>();
  #sentHandshake = false;
  /** Whether the client named a guid, so that its session is worth keeping. */
  #resumable = false;
  #error: WireError | undefined;
  #open = true;
  #lastId = 0;

  constructor(
    private readonly context: BridgeContext,
    client: BridgedClient,
    private readonly adapter: ProtocolAdapter,
    private credentials?: unknown,
  ) {
    const receive = (frame: string): void => parseFrame(frame).forEach((message) => this.#receive(message));
    this.#link = openLink(context, client, receive, () => this.#end());
  }

  /** Takes one of Uplink's messages, as an event with its fields. The first event also makes the handshake. */
  send(type: string, fields: unknown, reply: (completion: Completion) => void = () => {}): void {
    const field = (name: string): unknown => getOwn(fields, name);
    try {
      if (type === "handshake" || !this.#sentHandshake) this.#handshake(type === "handshake" ? fields : {});
      if (type === "dispatch") return this.#dispatch(field("action"), field("params"), reply);
      if (FORWARDED.includes(type)) this.#subscribe(type, field("key") ?? field("eventName"));
      else if (type === "unhandshake") this.#post({ type });
      else if (type !== "handshake") throw badRequest(`There is no event ${JSON.stringify(type)}`);
      reply({});
    } catch (cause) {
      const error = this.context.definition.expose(cause, this.context.hub, "a bridge");
      if (type !== "dispatch") this.#emitError(error);
      reply({ error });
    }
  }

  close(): void {
    if (this.ack && !this.#resumable) this.#post({ type: "unhandshake" });
    else this.#link.close();
  }

  #handshake(fields: unknown): void {
    const guid = getOwn(fields, "guid");
    this.#resumable ||= !this.#sentHandshake && guid !== undefined;
    const credentials = getOwn(fields, "credentials") ?? this.credentials;
    this.#post({ type: "handshake", guid: guid ?? randomId(), credentials });
    if (!this.#sentHandshake) this.credentials = credentials;
    this.#sentHandshake = true;
  }

  #subscribe(type: string, name: unknown): void {
    const { keyBytes } = this.context.definition.limits;
    if (typeof name === "string" && name.length > 3 * keyBytes) {
      throw overLimit("The name", keyBytes, "key_too_long");
    }
    const key = canonicalKey(typeof name === "string" ? name : "");
    if (type === "unsubscribeFrom") this.#values.delete(key);
    if (type.startsWith("un")) this.#clientKeys.delete(key);
    else if (key !== name && this.#clientKeys.size < this.context.definition.limits.subscriptions) {
      this.#clientKeys.set(key, name as string);
    }
    this.#post(type.includes("isten") ? { type, eventName: key } : { type, key });
  }

  #dispatch(action: unknown, given: unknown, reply: (completion: Completion) => void): void {
    if (!this.#open) {
      throw this.#error ? fromWire(this.#error) : new UplinkError("closed", "The session has ended");
    }
    const [params, bytes] = pack(given, this.context.definition.limits.depth);
    const id = this.#lastId = Math.max(this.#lastId + 1, risingId());
    // These clients never send an action again, so no receipt need be kept.
    const frame = JSON.stringify({ type: "dispatch", id, action, acked: id - 1, bytes, params });
    this.#waiting.set(id, reply);
    this.#link.receive(frame);
  }

  #post(message: object): void {
    this.#link.receive(JSON.stringify(toJson(message, this.context.definition.limits.depth)));
  }

  #receive(message: ServerMessage): void {
    const { adapter } = this;
    switch (message.type) {
      case "handshake-ack": {
        const { pid, recovered, session } = this.ack = message;
        // `risingId` cannot know that the clock was set back while the server was down.
        this.#lastId = Math.max(this.#lastId, message.lastId ?? 0);
        return adapter.emit(message.type, { pid, recovered, session });
      }
      case "update": {
        const { key, version, from, diff } = message;
        // A patch may still be on its way for a store that was just given up.
        if (diff && !this.#values.has(key)) return;
        const value = diff ? applyPatch(this.#values.get(key)!, diff) : share(undefined, message.value!);
        this.#values.set(key, value);
        return adapter.update({ key: this.#clientKeys.get(key) ?? key, version, value, from, diff });
      }
      case "event": {
        const eventName = this.#clientKeys.get(message.eventName) ?? message.eventName;
        return adapter.emit("event", { eventName, params: unpack(message.params, message.bytes) });
      }
      case "reply":
        this.#waiting.get(message.id)?.({
          result: unpack(message.result, message.bytes),
          error: message.error,
        });
        return void this.#waiting.delete(message.id);
      case "ask":
        return adapter.ask?.(
          message.name,
          unpack(message.params, message.bytes),
          (completion) => this.#answer(message.id, completion),
        );
      case "renew":
        return this.#post({ type: "renew", credentials: this.credentials });
      case "close":
        return this.#emitError(this.#error = message.error);
      case "error":
        this.#values.delete(message.key ?? "");
        this.#clientKeys.delete(message.key ?? message.eventName ?? "");
        return this.#emitError(message.error, { key: message.key, eventName: message.eventName });
      case "debug":
      case "log":
      case "warn":
      case "err":
        return adapter.emit(message.type, { [message.type]: message[message.type] });
    }
  }

  #answer(id: string, { result: given, error }: Completion): void {
    let outcome: Outcome = { error };
    try {
      const [result, bytes] = pack(given, this.context.definition.limits.depth);
      if (!error) outcome = { result, bytes };
    } catch (refusal) {
      outcome = { error: toWire(refusal as UplinkError) };
    }
    this.#link.receive(JSON.stringify({ type: "answer", id, ...outcome }));
  }

  #emitError({ code, message }: WireError, about?: object): void {
    this.adapter.emit("err", { err: message, code, ...about });
  }

  #end(): void {
    this.#open = false;
    const unknown = { code: "outcome_unknown", message: "The connection ended before the reply" };
    for (const reply of this.#waiting.values()) reply({ error: !this.ack && this.#error || unknown });
    this.#waiting.clear();
    this.adapter.ended(this.#error);
  }
}

/** Converts a client's rejection, in any shape, to an error. */
export function toRejection(reason: unknown): WireError {
  const [code, message] = [getOwn(reason, "code"), getOwn(reason, "message") ?? reason];
  return {
    code: typeof code === "string" ? code : "rejected",
    message: typeof message === "string" ? message : "The client rejected the question",
  };
}
