import { createContext, createElement, type ReactElement, type ReactNode, useContext } from "react";
import { UplinkError } from "../../protocol/errors.ts";
import type { Range } from "../../protocol/lists.ts";
import type { Immutable, Key, KeyIn, Sent, Shaped, Untyped, ValueAt } from "../../protocol/shape.ts";
import type { StoreValue, Uplink } from "../core/uplink.ts";
import type { Members } from "../presence/member_list.ts";
import { useConnection, useEvent, usePresence, useStore } from "./hooks.ts";
import { type ListState, useList } from "./use_list.ts";

/** A provider, and hooks that use its client and have the app's types. */
export interface UplinkContext<A extends Shaped> {
  /** Gives `client` to the hooks below it. */
  UplinkProvider(props: { client: Uplink<A>; children?: ReactNode }): ReactElement;
  /** The provider's client: for `dispatch`, and for the hooks of other entries. */
  useClient(): Uplink<A>;
  /** {@link useStore} with the provider's client. */
  useStore<K extends KeyIn<A, "stores">, Selected = StoreValue<A, K>>(
    key: Key<A, "stores", K>,
    select?: (value: StoreValue<A, K>) => Selected,
  ): Selected | undefined;
  /** {@link useList} with the provider's client. */
  useList<K extends KeyIn<A, "lists">>(
    key: Key<A, "lists", K>,
    range: Range,
  ): ListState<Immutable<ValueAt<A, "lists", K>>>;
  /** {@link useEvent} with the provider's client. */
  useEvent<K extends KeyIn<A, "events">>(
    name: Key<A, "events", K>,
    listener: (params: ValueAt<A, "events", K>) => void,
  ): void;
  /** {@link usePresence} with the provider's client. */
  usePresence<K extends KeyIn<A, "presence">>(
    key: Key<A, "presence", K>,
    value?: Sent<ValueAt<A, "presenceInputs", K>>,
  ): Members<ValueAt<A, "presence", K>>;
  /** {@link useConnection} with the provider's client. */
  useConnection(): ReturnType<typeof useConnection>;
}

/**
 * Makes a provider and its hooks. Call it outside components, once for each hub that a page uses at a time.
 *
 * ```ts
 * export const { UplinkProvider, useClient, useStore } = createUplinkContext<typeof app>();
 * ```
 */
export function createUplinkContext<A extends Shaped = Untyped>(): UplinkContext<A> {
  const context = createContext<Uplink<A> | undefined>(undefined);
  const useClient = (): Uplink<A> => {
    const client = useContext(context);
    if (client) return client;
    const fix = "Render it below the <UplinkProvider client={…}> of the same createUplinkContext()";
    throw new UplinkError("bad_definition", `The component has no client. ${fix}`);
  };
  return {
    UplinkProvider: ({ client, children }) => createElement(context.Provider, { value: client }, children),
    useClient,
    useStore: (key, select) => useStore(useClient(), key, select),
    useList: (key, range) => useList(useClient(), key, range),
    useEvent: (name, listener) => useEvent(useClient(), name, listener),
    usePresence: (key, value) => usePresence(useClient(), key, value),
    useConnection: () => useConnection(useClient()),
  };
}
