import type { UplinkError } from "../../protocol/errors.ts";
import { canonicalKey } from "../../protocol/keys.ts";
import { share } from "../../protocol/patch.ts";
import type {
  Immutable,
  Key,
  KeyIn,
  ParamsOf,
  ResultOf,
  Shaped,
  Untyped,
  ValueAt,
} from "../../protocol/shape.ts";
import { checkOptions } from "../common/check_options.ts";
import { safely, skipRepeats } from "../common/emitter.ts";
import type { ConnectionState, Lifecycle } from "../connection/connection.ts";
import { SETTING_KINDS, type Settings, type TransportName } from "../connection/settings.ts";
import {
  DISPATCH_OPTION_KINDS,
  type DispatchArguments,
  type DispatchOptions,
  type MemberNames,
} from "./dispatch_options.ts";
import type { Plugin } from "./plugin.ts";
import { reauthenticate } from "./reauthenticate.ts";
import { Session } from "./session.ts";
import type { OnError, Subscriber, Subscriptions } from "./subscriptions.ts";

/** The options of the client's constructor. */
export interface UplinkOptions extends Settings {
  /** Optional parts, such as `shareAcrossTabs()` and `persistOutbox()`. */
  plugins?: Plugin[];
}

/** The value of a store, as a client sees it. */
export type StoreValue<A extends Shaped, K> = Immutable<ValueAt<A, "stores", K>>;

/**
 * A client of one hub. It connects on first use, except by `get` and `fetch`, and stays connected.
 *
 * ```ts
 * const client = new Uplink<typeof app>({ url: "/uplink" });
 * client.subscribeTo("/ping", (ping) => console.log(ping.counter));
 * await client.dispatch("/ping");
 * ```
 */
export class Uplink<A extends Shaped = Untyped> {
  /** For the optional parts; not part of the public API. */
  readonly "~session": Session;

  /** Throws `bad_request` for an option of the wrong type. */
  constructor(options: UplinkOptions) {
    checkOptions(options, SETTING_KINDS);
    checkOptions({ url: options?.url ?? null }, SETTING_KINDS);
    for (const plugin of options.plugins ?? []) checkOptions({ plugin }, { plugin: "object, false" });
    this["~session"] = new Session(options, options.plugins);
  }

  /** Where the connection stands. */
  get state(): ConnectionState {
    return this.#started().connection.state;
  }

  /** The transport in use, or the last that worked. */
  get transport(): TransportName | undefined {
    return this["~session"].connection.transport;
  }

  /** The public id that handlers see as `session.id`. Undefined until the first `open`. */
  get sessionId(): string | undefined {
    return this["~session"].ack?.session;
  }

  /**
   * Calls `subscriber` with a store's value, as soon as there is one and on each change. Returns its undo.
   * If the server refuses or ends the subscription, `onError` is told, or else the `error` event.
   */
  subscribeTo<K extends KeyIn<A, "stores">>(
    key: Key<A, "stores", K>,
    subscriber: (value: StoreValue<A, K>) => void,
    onError?: (error: UplinkError) => void,
  ): () => void {
    const onValue = skipRepeats(subscriber);
    const stop = this.#add(this["~session"].subscribers, key, onValue, onError);
    safely(onValue, this.get(key));
    return stop;
  }

  /** Calls `listener` with each event's params, once and in order. Returns its undo. */
  listenTo<K extends KeyIn<A, "events">>(
    name: Key<A, "events", K>,
    listener: (params: ValueAt<A, "events", K>) => void,
    onError?: (error: UplinkError) => void,
  ): () => void {
    return this.#add(this["~session"].listeners, name, listener, onError);
  }

  /** Runs an action exactly once. Resolves to its result when this client's stores show its effect. */
  dispatch<
    K extends KeyIn<A, "actions">,
    Keys extends string = KeyIn<A, "stores">,
    Names extends MemberNames = "other",
  >(
    action: Key<A, "actions", K>,
    ...[params, options]: DispatchArguments<ParamsOf<A, K>, DispatchOptions<A, Keys>, Names>
  ): Promise<ResultOf<A, K>> {
    try {
      // Before the plugins, one of which may store the action.
      checkOptions(options, DISPATCH_OPTION_KINDS);
    } catch (error) {
      return Promise.reject(error);
    }
    return this["~session"].dispatch(action, params, options as DispatchOptions) as Promise<ResultOf<A, K>>;
  }

  /** The local copy of a subscribed store, or undefined. */
  get<K extends KeyIn<A, "stores">>(key: Key<A, "stores", K>): StoreValue<A, K> | undefined {
    try {
      return this["~session"].stores.copies.get(canonicalKey(key))?.shown as StoreValue<A, K>;
    } catch {
      // What is not a key has no copy.
    }
  }

  /** Reads a store by one HTTP request. It opens no connection. */
  async fetch<K extends KeyIn<A, "stores">>(key: Key<A, "stores", K>): Promise<StoreValue<A, K>> {
    return share(undefined, (await this["~session"].endpoint.read(key))[0]) as StoreValue<A, K>;
  }

  /** Listens for a lifecycle event or a notice. Returns its undo. */
  on<E extends keyof Lifecycle>(event: E, listener: (...args: Lifecycle[E]) => void): () => void {
    return this.#started().lifecycle.on(event, listener);
  }

  /** Like `on`, for the next such event only. */
  once<E extends keyof Lifecycle>(event: E, listener: (...args: Lifecycle[E]) => void): () => void {
    const stop = this.on(event, (...args) => {
      stop();
      listener(...args);
    });
    return stop;
  }

  /**
   * Asks `credentials` again, now. The same user keeps the session. Another user gets a new one, with fresh
   * stores, and the pending actions are rejected. Resolves once the stores are those of the new credentials.
   */
  reauthenticate(): Promise<void> {
    return reauthenticate(this["~session"]);
  }

  /** Ends the session for good, and rejects the actions that are pending. */
  close(): void {
    this["~session"].close();
  }

  #started(): Session {
    this["~session"].connection.start();
    return this["~session"];
  }

  #add(group: Subscriptions, name: string, onValue: (value: never) => void, given?: OnError): () => void {
    const session = this.#started();
    const onError = given ?? session.report;
    try {
      if (session.ended) throw session.ended;
      return group.add(canonicalKey(name), { onValue: onValue as Subscriber["onValue"], onError });
    } catch (error) {
      queueMicrotask(() => safely(onError, error as UplinkError));
      return () => {};
    }
  }
}
