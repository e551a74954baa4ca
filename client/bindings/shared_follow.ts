import type { UplinkError } from "../../protocol/errors.ts";
import { follow, type FollowSource } from "../follow/long_poll.ts";

/** Told of a new value or a refusal, and of each failure that will be retried. */
interface Follower {
  changed(): void;
  retrying(error: UplinkError): void;
}

interface Followed {
  followers: Set<Follower>;
  value?: unknown;
  error?: UplinkError;
  stop(): void;
}

/** Components share one request for a key, as HTTP/1.1 gives a browser only six. */
const followed = new Map<string, Followed>();

/** Followers that give the same `name` share a request. Returns its undo. */
export function addFollower(name: string, source: FollowSource, key: string, follower: Follower): () => void {
  const shared = followed.get(name) ?? start(name, source, key);
  shared.followers.add(follower);
  return () => {
    shared.followers.delete(follower);
    // Later, so that a component that takes another's place goes on from its value.
    queueMicrotask(() => {
      if (shared.followers.size > 0 || followed.get(name) !== shared) return;
      followed.delete(name);
      shared.stop();
    });
  };
}

/** The latest value. Throws if it was refused. */
export function readFollowed(name: string): unknown {
  const shared = followed.get(name);
  if (shared?.error) throw shared.error;
  return shared?.value;
}

function start(name: string, source: FollowSource, key: string): Followed {
  const followers = new Set<Follower>();
  const show = (change: Partial<Followed>): void => {
    Object.assign(shared, change);
    for (const follower of [...followers]) follower.changed();
  };
  const onRetry = (error: UplinkError): void => followers.forEach((follower) => follower.retrying(error));
  const stop = follow({ ...source, onRetry }, key, (value) => show({ value }), (error) => show({ error }));
  const shared: Followed = { followers, stop };
  followed.set(name, shared);
  return shared;
}
