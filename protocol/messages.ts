// The wire, as docs/protocol.md describes it.
import type { WireError } from "./errors.ts";
import type { Json, Path } from "./json.ts";
import type { Operation } from "./patch.ts";

export const PROTOCOL = 1;

// Cloudflare answers this exact text without waking the object.
export const PING = '{"type":"ping"}';
export const PONG = '{"type":"pong"}';

/** The link will end soon. A client that moves to a new one before then has no break. */
export const MOVE = '{"type":"move"}';

/** A long frame travels in parts, so that a slow link still passes the liveness check. */
export const PART = "+";
export const LAST_PART = "=";

/** Frames that start `#<channel> ` belong to one of several connections that share a link. */
export const CHANNEL_FRAME = /^#(\w{1,32}) /;

/** How serious a notice is. */
export type NoticeLevel = "debug" | "log" | "warn" | "err";

export interface Handshake {
  type: "handshake";
  guid: string;
  credentials?: unknown;
  protocol?: number;
  /** What the client understands beyond protocol 1: `splice`. */
  can?: string[];
  /** Rises with each connection, so that a delayed handshake cannot evict its successor. */
  attempt?: number;
  /** The public id of the session that the client believes it has. */
  session?: string;
  epoch?: string;
  cursor?: number;
  /** The client needs no reply up to this action id. */
  acked?: number;
  /** All subscriptions, each with the version held or null. Left out, the session's own stay. */
  stores?: Record<string, number | null>;
  events?: string[];
}

export interface Dispatch {
  type: "dispatch";
  id: number;
  action: string;
  params?: Json;
  bytes?: Path[];
  acked?: number;
  /** An idempotency key, which outlives the session. */
  key?: string;
}

export interface Outcome {
  result?: Json;
  bytes?: Path[];
  error?: WireError;
}

/** A request with a `sub` is answered once, by a `subscribed` or an `error` with the same number. */
export interface Numbered {
  sub?: number;
}

export type ClientMessage =
  | Handshake
  | Dispatch
  | { type: "subscribeTo" | "unsubscribeFrom"; key: string; version?: number | null } & Numbered
  | { type: "listenTo" | "unlistenFrom"; eventName: string } & Numbered
  | { type: "join"; key: string; value?: Json } & Numbered
  | { type: "leave"; key: string }
  | { type: "answer"; id: string } & Outcome
  | { type: "renew"; credentials?: unknown } & Numbered
  | { type: "ack"; id: string }
  | { type: "ping" }
  | { type: "unhandshake" };

export interface HandshakeAck {
  type: "handshake-ack";
  recovered: boolean;
  pid: string;
  epoch: string;
  cursor: number;
  session: string;
  user: string | null;
  heartbeatMs: number;
  messageBytes: number;
  /** How many actions may await their replies. */
  window: number;
  /** The highest action id that the session has used, for a client that does not remember its own. */
  lastId?: number;
  /** What the server offers beyond protocol 1: `sub` and `read`. */
  can?: string[];
}

export interface Update {
  type: "update";
  key: string;
  version: number;
  value?: Json;
  from?: number;
  diff?: Operation[];
}

/** One session in a presence. The server vouches for `session` and `user`; `value` is the member's own. */
export interface Member<Value = unknown> {
  /** The session's public id. */
  session: string;
  /** The user's id, or null for a guest. */
  user: string | null;
  /** What the member last set. */
  value: Value;
}

export type ServerMessage =
  | HandshakeAck
  | Update
  | { type: "event"; eventName: string; params?: Json; bytes?: Path[] }
  | { type: "reply"; id: number } & Outcome
  | { type: NoticeLevel } & { [Level in NoticeLevel]?: Json }
  | { type: "presence"; key: string; members: Member<Json>[]; left?: string[]; whole?: true }
  | { type: "ask"; id: string; name: string; params?: Json; bytes?: Path[] }
  | { type: "error"; error: WireError; key?: string; eventName?: string; presence?: string } & Numbered
  | { type: "subscribed"; sub: number }
  | { type: "close"; error: WireError }
  | { type: "at"; cursor: number }
  | { type: "mark"; id: string }
  | { type: "link"; id: string }
  | { type: "more" | "gap" | "move" | "renew" | "pong" };

export function parseFrame<Message = ServerMessage>(frame: string): Message[] {
  return [JSON.parse(frame)].flat();
}
