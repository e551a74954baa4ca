import { useCallback, useMemo, useSyncExternalStore } from "react";
import { canonicalKey } from "../../protocol/keys.ts";
import { type Page, type Range, toExtent, windowKey } from "../../protocol/lists.ts";
import type { Immutable, Key, KeyIn, Shaped, ValueAt } from "../../protocol/shape.ts";
import type { Uplink } from "../core/uplink.ts";
import { type Growable, LiveWindow } from "../lists/live_window.ts";
import { preloadedValues } from "../ssr/hydration.ts";
import { useErrorBoundary } from "./hooks.ts";

/** What {@link useList} returns. */
export interface ListState<Value> extends Page<Value>, Growable {
  /** True, with no items, until the window has loaded. */
  readonly loading: boolean;
}

const EMPTY: Page<never> = Object.freeze({ items: Object.freeze([]), more: false });

/**
 * A live window onto a list. Another key or range starts a new one; the same range in a new object does not.
 * A refusal is thrown to the nearest error boundary.
 */
export function useList<A extends Shaped, K extends KeyIn<A, "lists">>(
  client: Uplink<A>,
  key: Key<A, "lists", K>,
  range: Range,
): ListState<Immutable<ValueAt<A, "lists", K>>> {
  const session = client["~session"];
  const name = windowKey(canonicalKey(key), toExtent(range));
  const onError = useErrorBoundary(client);
  const window = useMemo(() => new LiveWindow(session, key, range), [session, name]);
  const subscribe = useCallback((onPage: () => void) => {
    window.open();
    const stop = window.subscribe({ onPage, onError });
    return () => {
      stop();
      window.pause();
    };
  }, [window]);
  const page = useSyncExternalStore<unknown>(
    subscribe,
    () => window.page,
    () => preloadedValues.get(session)?.get(name),
  ) as Page<Immutable<ValueAt<A, "lists", K>>> | undefined;
  const loadingMore = useSyncExternalStore(
    useCallback((onLoadingMore: () => void) => window.onLoadingMore(onLoadingMore), [window]),
    () => window.loadingMore,
    () => false,
  );
  const loadMore = useCallback((count?: number) =>
    window.loadMore(count).catch((error) => {
      // The component has gone, or has moved on to another window.
      if (error.code !== "closed") throw error;
    }), [window]);
  return useMemo(() => ({ ...page ?? EMPTY, loading: !page, loadingMore, loadMore }), [
    page,
    loadingMore,
    loadMore,
  ]);
}
