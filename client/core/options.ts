import type { UplinkError } from "../../protocol/errors.ts";
import type { NoticeLevel } from "../../protocol/messages.ts";
import type { Arguments, KeyIn, Shaped, Untyped } from "../../protocol/shape.ts";
import type { OptionKinds } from "../common/check_options.ts";
import type { Optimistic } from "./optimistic.ts";
import type { TransportName } from "../connection/transport.ts";

/** The options of the client's constructor, but for its plugins. */
export interface Settings {
  /** Where the server's routes are mounted. In a browser it may be relative. */
  url: string | URL;
  /** Default `"default"`. */
  hub?: string;
  /** JSON for the server's `authenticate`, or a function that is asked for it on each attempt and renewal. */
  credentials?: unknown;
  /** The id of the user that this client is meant to be, or null for a guest. If it is not, it stops. */
  user?: string | null;
  /** Tried in this order. Default `["ws", "sse", "poll"]`. */
  transports?: TransportName[];
  /** For every request: `credentials: "include"` sends cookies across origins, and `headers` are added. */
  request?: { credentials?: "omit" | "same-origin" | "include"; headers?: Record<string, string> };
  /** How long each transport has to deliver its first frame; twice this once it has worked. Default 5,000 ms. */
  connectTimeout?: number;
  /** False never reconnects. A function gives the next delay, or false to stop. */
  reconnect?: false | ((lastDelay: number, attempts: number) => number | false);
  /** How many actions may be pending before `dispatch` rejects with `outbox_full`. Default 10,000. */
  maxPending?: number;
  /** Reloads the page, within a few seconds, when another build of the server answers. */
  reloadOnRestart?: boolean;
}

export const SETTING_KINDS: OptionKinds = {
  url: "string, object",
  hub: "string, number",
  user: "string, null",
  transports: "array, null",
  request: "object, null",
  connectTimeout: "number, null",
  reconnect: "function, false",
  maxPending: "number, null",
  plugins: "array",
};

/** The options of one dispatch. */
export interface DispatchOptions<A extends Shaped = Untyped, Keys extends string = KeyIn<A, "stores">> {
  /** Milliseconds to wait for the reply, offline time included. Default 10 minutes. */
  timeout?: number;
  /** Gives up early. */
  signal?: AbortSignal;
  /** Runs the action once for this key and user, even across sessions. */
  idempotencyKey?: string;
  /**
   * False for an action that must run now or never, such as a delete. With no connection it rejects with
   * `offline`. If the connection is lost after it was sent, it rejects with `outcome_unknown`. Default true.
   */
  waitOffline?: boolean;
  /**
   * For each store, a change as `tx.update` takes it, shown until the reply comes.
   * Where a key is computed, `(update) => update(key, change)` keeps its exact type.
   */
  optimistic?: Optimistic<A, Keys>;
}

export const DISPATCH_OPTION_KINDS: OptionKinds = {
  timeout: "number",
  signal: "signal, null",
  idempotencyKey: "string",
  waitOffline: "true, false",
  optimistic: "object, function, false, null",
};

/** The names of an object's members if all of them name options of a dispatch, and otherwise `"other"` too. */
export type MemberNames = keyof DispatchOptions | "other";

/** As `unknown`, but with a place to infer the names of its members. */
type WithMembers<Names extends string> = { [Name in Names]?: unknown } | NonNullable<unknown> | null | void;

/** An action that declares no params takes any value, so options in their place need a check of their own. */
export type DispatchArguments<Params, Options, Names extends MemberNames> = unknown extends Params
  ? [Names] extends [never] ? [params?: unknown, options?: Options]
  : "other" extends Names ? [params?: WithMembers<Names>, options?: Options]
  : [params: unknown, optionsComeThird: Options | undefined]
  : Arguments<Params, Options>;

/** `waiting` is the time between two attempts to connect. */
export type ConnectionState = "connecting" | "open" | "waiting" | "closed";

/** What `on` can listen for, with each event's arguments. */
export type Lifecycle = {
  connecting: [transport: TransportName];
  open: [transport: TransportName, recovered: boolean];
  /** An open connection was lost, or the client has stopped for good. */
  close: [reason: UplinkError];
  waiting: [delay: number, attempt: number];
  error: [error: UplinkError];
  upgrade: [transport: TransportName];
  /** No action is pending. */
  drain: [];
  /** Events were missed that can no longer be replayed. Stores are fresh regardless. */
  gap: [];
  /** Another build of the server has answered. */
  restart: [pid: string];
} & Record<NoticeLevel, [message: unknown]>;

export type Dispatcher = (action: string, params?: unknown, options?: DispatchOptions) => Promise<unknown>;
