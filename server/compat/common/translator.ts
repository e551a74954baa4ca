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
import { badRequest } from "../../common/errors.ts";
import type { BridgeHost } from "../../http/bridge.ts";
import { type HubLink, openLink } from "./hub_link.ts";
import type { Wire } from "./bridged_client.ts";

/** An action's or a question's end, with binary as bytes. */
export type Settled = { result?: unknown; error?: WireError };

export interface StoreChange {
  /** As the client spelled it. */
  key: string;
  version: number;
  value: Json;
  /** Set if the hub sent a patch. */
  from?: number;
  diff?: Operation[];
}

/** How one protocol says what the hub says. */
export interface Dialect {
  /** An event of the same name as Uplink's message, with its fields. Refusals come as `err`. */
  emit(type: string, fields: object): void;
  update(change: StoreChange): void;
  ask?(name: string, params: unknown, answer: (settled: Settled) => void): void;
  /** The link has ended; `error` says why, unless the client asked for it. */
  ended(error: WireError | undefined): void;
}

const FORWARDED = ["subscribeTo", "unsubscribeFrom", "listenTo", "unlistenFrom"];

let latestId = 0;

/** Ids must rise across a session's connections. The clock carries them over a restart, but never back. */
function risingId(): number {
  return latestId = Math.max(latestId + 1, Date.now() * 1000);
}

/** A small Uplink client on the server's side, for clients that know nothing of patches, ids or cursors. */
export class Translator {
  ack: HandshakeAck | undefined;
  readonly #link: HubLink;
  readonly #values = new Map<string, Json>();
  readonly #spellings = new Map<string, string>();
  readonly #waiting = new Map<number, (settled: Settled) => void>();
  #greeted = false;
  /** Whether the client named a guid, so that its session is worth keeping. */
  #resumable = false;
  #error: WireError | undefined;
  #open = true;
  #lastId = 0;

  constructor(
    private readonly host: BridgeHost,
    wire: Wire,
    private readonly dialect: Dialect,
    private credentials?: unknown,
  ) {
    const receive = (frame: string): void => parseFrame(frame).forEach((message) => this.#receive(message));
    this.#link = openLink(host, wire, receive, () => this.#end());
  }

  /** Takes one of Uplink's messages as an event with its fields. Any but `handshake` implies one. */
  send(type: string, fields: unknown, reply: (settled: Settled) => void = () => {}): void {
    const field = (name: string): unknown => getOwn(fields, name);
    try {
      if (type === "handshake" || !this.#greeted) this.#greet(type === "handshake" ? fields : {});
      if (type === "dispatch") return this.#dispatch(field("action"), field("params"), reply);
      if (FORWARDED.includes(type)) this.#subscribe(type, field("key") ?? field("eventName"));
      else if (type === "unhandshake") this.#post({ type });
      else if (type !== "handshake") {
        throw badRequest(`There is no event ${JSON.stringify(type)}`);
      }
      reply({});
    } catch (cause) {
      const error = this.host.definition.expose(cause, this.host.hub, "a bridge");
      if (type !== "dispatch") this.#complain(error);
      reply({ error });
    }
  }

  close(): void {
    if (this.ack && !this.#resumable) this.#post({ type: "unhandshake" });
    else this.#link.close();
  }

  #greet(fields: unknown): void {
    const guid = getOwn(fields, "guid");
    this.#resumable ||= !this.#greeted && guid !== undefined;
    const credentials = getOwn(fields, "credentials") ?? this.credentials;
    this.#post({ type: "handshake", guid: guid ?? randomId(), credentials });
    if (!this.#greeted) this.credentials = credentials;
    this.#greeted = true;
  }

  #subscribe(type: string, name: unknown): void {
    const { keyBytes } = this.host.definition.limits;
    if (typeof name === "string" && name.length > 3 * keyBytes) {
      throw new UplinkError("key_too_long", `The name is longer than ${keyBytes} bytes`);
    }
    const key = canonicalKey(typeof name === "string" ? name : "");
    if (type === "unsubscribeFrom") this.#values.delete(key);
    if (type.startsWith("un")) this.#spellings.delete(key);
    else if (key !== name && this.#spellings.size < this.host.definition.limits.subscriptions) {
      this.#spellings.set(key, name as string);
    }
    this.#post(type.includes("isten") ? { type, eventName: key } : { type, key });
  }

  #dispatch(action: unknown, given: unknown, reply: (settled: Settled) => void): void {
    if (!this.#open) {
      throw this.#error ? fromWire(this.#error) : new UplinkError("closed", "The session has ended");
    }
    const [params, bytes] = pack(given, this.host.definition.limits.depth);
    const id = this.#lastId = Math.max(this.#lastId + 1, risingId());
    // These clients never send an action again, so no receipt need be kept.
    const frame = JSON.stringify({ type: "dispatch", id, action, acked: id - 1, bytes, params });
    this.#waiting.set(id, reply);
    this.#link.receive(frame);
  }

  #post(message: object): void {
    this.#link.receive(JSON.stringify(toJson(message, this.host.definition.limits.depth)));
  }

  #receive(message: ServerMessage): void {
    const { dialect } = this;
    switch (message.type) {
      case "handshake-ack": {
        const { pid, recovered, session } = this.ack = message;
        // `risingId` cannot know that the clock was set back while the server was down.
        this.#lastId = Math.max(this.#lastId, message.lastId ?? 0);
        return dialect.emit(message.type, { pid, recovered, session });
      }
      case "update": {
        const { key, version, from, diff } = message;
        // A patch may still be on its way for a store that was just given up.
        if (diff && !this.#values.has(key)) return;
        const value = diff ? applyPatch(this.#values.get(key)!, diff) : share(undefined, message.value!);
        this.#values.set(key, value);
        return dialect.update({ key: this.#spellings.get(key) ?? key, version, value, from, diff });
      }
      case "event": {
        const eventName = this.#spellings.get(message.eventName) ?? message.eventName;
        return dialect.emit("event", { eventName, params: unpack(message.params, message.bytes) });
      }
      case "reply":
        this.#waiting.get(message.id)?.({
          result: unpack(message.result, message.bytes),
          error: message.error,
        });
        return void this.#waiting.delete(message.id);
      case "ask":
        return dialect.ask?.(
          message.name,
          unpack(message.params, message.bytes),
          (settled) => this.#answer(message.id, settled),
        );
      case "renew":
        return this.#post({ type: "renew", credentials: this.credentials });
      case "close":
        return this.#complain(this.#error = message.error);
      case "error":
        this.#values.delete(message.key ?? "");
        this.#spellings.delete(message.key ?? message.eventName ?? "");
        return this.#complain(message.error, { key: message.key, eventName: message.eventName });
      case "debug":
      case "log":
      case "warn":
      case "err":
        return dialect.emit(message.type, { [message.type]: message[message.type] });
    }
  }

  #answer(id: string, { result: given, error }: Settled): void {
    let outcome: Outcome = { error };
    try {
      const [result, bytes] = pack(given, this.host.definition.limits.depth);
      if (!error) outcome = { result, bytes };
    } catch (refusal) {
      outcome = { error: toWire(refusal as UplinkError) };
    }
    this.#link.receive(JSON.stringify({ type: "answer", id, ...outcome }));
  }

  #complain({ code, message }: WireError, about?: object): void {
    this.dialect.emit("err", { err: message, code, ...about });
  }

  #end(): void {
    this.#open = false;
    const unknown = { code: "outcome_unknown", message: "The connection ended before the reply" };
    for (const reply of this.#waiting.values()) reply({ error: !this.ack && this.#error || unknown });
    this.#waiting.clear();
    this.dialect.ended(this.#error);
  }
}

/** What a client says went wrong, in any shape, as an error. */
export function toRejection(reason: unknown): WireError {
  const [code, message] = [getOwn(reason, "code"), getOwn(reason, "message") ?? reason];
  return {
    code: typeof code === "string" ? code : "rejected",
    message: typeof message === "string" ? message : "The client rejected the question",
  };
}
