import { useCallback, useEffect, useRef, useSyncExternalStore } from "react";
import type { UplinkError } from "../../protocol/errors.ts";
import type { Immutable, Key, KeyIn, Shaped, Untyped, ValueAt } from "../../protocol/shape.ts";
import { addFollower, readFollowed } from "../bindings/shared_follow.ts";
import type { FollowSource } from "../follow/long_poll.ts";

/**
 * The value; undefined until it has loaded, and on the server. `source` may be written inline.
 * A refusal is thrown to the nearest error boundary.
 */
export function useFollow<A extends Shaped = Untyped, K extends KeyIn<A, "stores"> = KeyIn<A, "stores">>(
  source: FollowSource<A>,
  key: Key<A, "stores", K>,
): Immutable<ValueAt<A, "stores", K>> | undefined {
  const { url, hub = "default", "~test": test } = source;
  const name = JSON.stringify([url, hub, key]);
  const latest = useRef(source);
  useEffect(() => void (latest.current = source));
  const subscribe = useCallback((changed: () => void) => {
    const retrying = (error: UplinkError): void => latest.current.onRetry?.(error);
    return addFollower(name, { url, hub, "~test": test }, key, { changed, retrying });
  }, [name]);
  const read = (): unknown => readFollowed(name);
  return useSyncExternalStore(subscribe, read, () => undefined) as Immutable<ValueAt<A, "stores", K>>;
}
