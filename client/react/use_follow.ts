// The React hook for following a public store or view. It needs no client.
import { useCallback, useEffect, useRef, useSyncExternalStore } from "react";
import type { UplinkError } from "../../protocol/errors.ts";
import type { Immutable, Key, KeyIn, Shaped, Untyped, ValueAt } from "../../protocol/shape.ts";
import { follow, type FollowSource } from "../follow/long_poll.ts";

/** Told of a new value or a refusal, and of each failure that will be retried. */
interface Follower {
  changed(): void;
  retrying(error: UplinkError): void;
}

interface Followed {
  watchers: Set<Follower>;
  value?: unknown;
  error?: UplinkError;
  stop(): void;
}

/** Components share one request for a key, as HTTP/1.1 gives a browser only six. */
const followed = new Map<string, Followed>();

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
    const watcher: Follower = { changed, retrying: (error) => latest.current.onRetry?.(error) };
    const shared = followed.get(name) ?? start(name, { url, hub, "~test": test }, key);
    shared.watchers.add(watcher);
    return (): void => {
      shared.watchers.delete(watcher);
      // Later, so that a component that takes another's place goes on from its value.
      queueMicrotask(() => {
        if (shared.watchers.size > 0 || followed.get(name) !== shared) return;
        followed.delete(name);
        shared.stop();
      });
    };
  }, [name]);
  const read = (): unknown => {
    const shared = followed.get(name);
    if (shared?.error) throw shared.error;
    return shared?.value;
  };
  return useSyncExternalStore(subscribe, read, () => undefined) as Immutable<ValueAt<A, "stores", K>>;
}

function start(name: string, source: FollowSource, key: string): Followed {
  const watchers = new Set<Follower>();
  const show = (news: Partial<Followed>): void => {
    Object.assign(shared, news);
    for (const watcher of [...watchers]) watcher.changed();
  };
  const onRetry = (error: UplinkError): void => watchers.forEach((watcher) => watcher.retrying(error));
  const stop = follow({ ...source, onRetry }, key, (value) => show({ value }), (error) => show({ error }));
  const shared: Followed = { watchers, stop };
  followed.set(name, shared);
  return shared;
}
