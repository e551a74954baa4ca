import type { ReadRule, Resolved } from "../../../app/definition.ts";
import type { Written } from "../../engine/state.ts";
import type { Subscription } from "../sessions/connection.ts";

/** The hub itself knows that the client has the store as it is: it has woken, with the socket still open. */
export const CURRENT: unique symbol = Symbol("current");

/**
 * Serves keys that a client subscribes to as stores, but that are not stored as such. Guards, limits,
 * sessions, flow control and framing are done for it. `affected` and `update` only ever see durable state.
 */
export interface Source {
  /** Nothing if the name is not this source's. The key must resolve again, as sessions keep it. */
  resolve(name: string): Resolved<ReadRule> | undefined;
  /**
   * A subscription begins, or begins again. `held` is whatever its client gave as a version, or `CURRENT`.
   * Returns the commit that the client can be trusted to have it as of, or `NOTHING`. Throws to refuse.
   */
  begin(subscription: Subscription, held: unknown): number;
  end(subscription: Subscription): void;
  /** Its connection's credentials were renewed. Returns whether that may have changed its value. */
  renewed?(subscription: Subscription): boolean;
  /** Called once for each batch: the subscriptions that it may have changed, each once. */
  affected(written: Written): readonly Subscription[];
  /**
   * The message for a client that has it as of commit `known`, or nothing if it needs none. What is
   * returned is sent, and clients that get the same text share a frame. Throws to end the subscription.
   */
  update(subscription: Subscription, known: number): string | undefined;
  /** The turn's messages have been sent, so what was kept for sharing them can go. */
  endTurn?(): void;
}
