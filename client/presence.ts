/**
 * Who is here, each with a small value of their own.
 *
 * @module
 */
import type { UplinkError } from "../protocol/errors.ts";
import type { Member } from "../protocol/messages.ts";
import type { Key, KeyIn, Sent, Shaped, ValueAt } from "../protocol/shape.ts";
import type { Uplink } from "./core/uplink.ts";
import type { Members } from "./presence/member_list.ts";
import { channelOf } from "./presence/presence_channel.ts";

export type { Member, Members };

/** One client's part in one presence. */
export interface Presence<Value, Input = Value> {
  /** The members as last heard. Empty while nothing is subscribed or set. */
  readonly members: Members<Value>;
  /** Joins with this value, or changes it. Undefined leaves. Rapid changes are coalesced. */
  set(value: Sent<Input> | undefined): void;
  /** Calls `subscriber` with the members, now and on each change. Returns its undo. */
  subscribe(
    subscriber: (members: Members<Value>) => void,
    onError?: (error: UplinkError) => void,
  ): () => void;
}

/**
 * The client's part in a presence; the same object for the same key.
 *
 * ```ts
 * const cursors = presence(client, "/cursors");
 * cursors.set({ x: 10, y: 20 });
 * cursors.subscribe((members) => console.log(members.length));
 * ```
 */
export function presence<A extends Shaped, K extends KeyIn<A, "presence">>(
  client: Uplink<A>,
  key: Key<A, "presence", K>,
): Presence<ValueAt<A, "presence", K>, ValueAt<A, "presenceInputs", K>> {
  const channel: Presence<unknown> = channelOf(client["~session"], key);
  return channel as Presence<ValueAt<A, "presence", K>, unknown>;
}
