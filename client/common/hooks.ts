// Every way in which a feature extends the core. A plugin adds to `session.hooks`, and the core calls them.
import type { UplinkError } from "../../protocol/errors.ts";
import type { Json } from "../../protocol/json.ts";
import type { ServerMessage, Update } from "../../protocol/messages.ts";
import { Emitter } from "./emitter.ts";

/** Gives the updates of one kind of key their meaning. A key that no reducer owns is a store's. */
export interface Reducer {
  owns(key: string): boolean;
  /**
   * The next value, from a `diff` or from a snapshot in `value`. To throw asks the server for a snapshot.
   * If a diff has `from`, the core has checked that `held` is of that version. `held` is frozen.
   * The result must have the form of a snapshot, as a cache gives it back as one.
   */
  reduce(held: Json | undefined, update: Update): Json;
  /** Given the keys that have just changed, returns the other keys whose subscribers should be called. */
  dependents?(changed: string[]): string[];
}

/** Lets a cache keep subscriptions that have no subscriber. */
export interface Retention {
  /** Asked when a key's last subscriber has gone. True keeps the subscription until `release`. */
  keeps?(key: string): boolean;
  /** Asked when a key is refused. True asks the server again, and the key's subscribers hear nothing. */
  retries(key: string, error: UplinkError): boolean;
}

type HookEvents = {
  /** Each message that is not an update, once the stores show its commit. */
  message: [ServerMessage];
  /** The stores show a whole commit, and nothing of a later one has been received. */
  commit: [];
  /** The client is about to open a new link, because its credentials or cookies may have changed. */
  redial: [];
};

export class Hooks extends Emitter<HookEvents> {
  /** The first that owns a key reduces it. */
  readonly reducers: Reducer[] = [];
  readonly storeRetention: Retention[] = [];
  readonly eventRetention: Retention[] = [];
  /** While one returns true, what has arrived is not shown. Its owner calls `receive([])` to be asked again. */
  readonly holdsBack: ((arrived: ServerMessage[]) => boolean)[] = [];
  /** What a handshake waits for, such as a cache whose versions it should name. None may reject. */
  readonly beforeHandshake: Promise<void>[] = [];
  /** Replaces the global `fetch`, for a server in the same process. It is one function, not a list. */
  declare fetch?: (url: string, init: RequestInit) => Promise<Response>;
}
