// The hooks that read from a client. Each takes it first, which gives it the app's types.
import { useCallback, useEffect, useMemo, useRef, useState, useSyncExternalStore } from "react";
import type { UplinkError } from "../../protocol/errors.ts";
import { isCollection, sameMembers } from "../../protocol/json.ts";
import { canonicalKey } from "../../protocol/keys.ts";
import type { Key, KeyIn, Sent, Shaped, ValueAt } from "../../protocol/shape.ts";
import { retired } from "../bindings/client_owner.ts";
import { checkOptions } from "../common/check_options.ts";
import type { ConnectionState } from "../connection/connection.ts";
import type { TransportName } from "../connection/settings.ts";
import type { StoreValue, Uplink } from "../core/uplink.ts";
import type { Members } from "../presence/member_list.ts";
import { channelOf } from "../presence/presence_channel.ts";
import { preloadedValues } from "../ssr/hydration.ts";

const NO_MEMBERS: Members<never> = Object.freeze([]);

/**
 * A store's value, or what `select` picks from it; undefined until it has loaded. The component renders
 * again only when that changes. A refusal is thrown to the nearest error boundary.
 */
export function useStore<A extends Shaped, K extends KeyIn<A, "stores">, Selected = StoreValue<A, K>>(
  client: Uplink<A>,
  key: Key<A, "stores", K>,
  select?: (value: StoreValue<A, K>) => Selected,
): Selected | undefined {
  checkOptions({ select }, { select: "function, false, null" });
  const fail = useErrorBoundary(client);
  const subscribe = useCallback((show: () => void) => client.subscribeTo(key, show, fail), [client, key]);
  const last = useRef<Selected | undefined>(undefined);
  const [read, readPreloaded] = useMemo(() => {
    let source: unknown;
    let selected: Selected | undefined;
    const pick = (value: StoreValue<A, K> | undefined): Selected | undefined => {
      if (value === source) return selected;
      const next = value === undefined || !select ? value as Selected | undefined : select(value);
      // Set last: a selector that threw must throw again when React renders, or the old value would stay.
      source = value;
      return last.current = selected = isSameSelection(last.current, next) ? last.current : next;
    };
    const preloaded = preloadedValues.get(client["~session"])?.get(canonicalKey(key)) as StoreValue<A, K>;
    return [() => pick(client.get<K>(key)), () => pick(preloaded)];
  }, [client, key, select]);
  return useSyncExternalStore(subscribe, read, readPreloaded);
}

/** Calls the latest `listener` with each event while the component is mounted. */
export function useEvent<A extends Shaped, K extends KeyIn<A, "events">>(
  client: Uplink<A>,
  name: Key<A, "events", K>,
  listener: (params: ValueAt<A, "events", K>) => void,
): void {
  checkOptions({ listener }, { listener: "function" });
  const fail = useErrorBoundary(client);
  const latest = useRef(listener);
  useEffect(() => void (latest.current = listener));
  useEffect(() => client.listenTo(name, (params) => latest.current(params), fail), [client, name]);
}

/**
 * A presence's members. With a `value`, this client is one of them while the component is mounted.
 * If several components give one, the others see the value that was set last.
 */
export function usePresence<A extends Shaped, K extends KeyIn<A, "presence">>(
  client: Uplink<A>,
  key: Key<A, "presence", K>,
  value?: Sent<ValueAt<A, "presenceInputs", K>>,
): Members<ValueAt<A, "presence", K>> {
  const fail = useErrorBoundary(client);
  const channel = channelOf(client["~session"], key);
  useEffect(() => {
    const holder = {};
    channel.hold(holder, value);
    return () => channel.hold(holder, undefined);
  }, [channel, JSON.stringify(value)]);
  const subscribe = useCallback((changed: () => void) => channel.subscribe(changed, fail), [channel]);
  const members = useSyncExternalStore(subscribe, () => channel.members, () => NO_MEMBERS);
  return members as Members<ValueAt<A, "presence", K>>;
}

/** The connection's state and transport. On the server and during hydration it is `connecting`. */
export function useConnection<A extends Shaped>(
  client: Uplink<A>,
): { state: ConnectionState; transport: TransportName | undefined } {
  const subscribe = useCallback((changed: () => void) => {
    const events = ["connecting", "open", "upgrade", "waiting", "close"] as const;
    const stops = events.map((event) => client.on(event, changed));
    return () => stops.forEach((stop) => stop());
  }, [client]);
  // Not `client.state`, which would connect: a render may be thrown away.
  const { connection } = client["~session"];
  const state = useSyncExternalStore<ConnectionState>(subscribe, () => connection.state, () => "connecting");
  const transport = useSyncExternalStore(subscribe, () => connection.transport, () => undefined);
  return useMemo(() => ({ state, transport }), [state, transport]);
}

export function useErrorBoundary(client: object): (error: UplinkError) => void {
  const [, setState] = useState();
  return useCallback((error) => {
    if (retired.has(client)) return;
    setState(() => {
      throw error;
    });
  }, [client]);
}

/** So that a selector may build an array or an object without causing a render each time. */
function isSameSelection(a: unknown, b: unknown): boolean {
  return a === b ||
    isCollection(a) && isCollection(b) && Array.isArray(a) === Array.isArray(b) && sameMembers(a, b);
}
