import type { Json } from "../../../../protocol/json.ts";
import type { Readable } from "../../../app/readable.ts";
import type { User } from "../../../app/types.ts";
import type { Context } from "../../engine/context.ts";
import type { ReadTracker } from "../../engine/read_tracker.ts";
import type { Written } from "../../engine/state.ts";
import type { StateReader } from "../../engine/state_reader.ts";
import type { Subscription } from "../sessions/connection.ts";

/** The client is known to have the current value: the hub has woken, and the socket stayed open. */
export const CURRENT: unique symbol = Symbol("current");

/** A key's value at one moment. The value must never be changed afterwards. */
export interface Reading {
  value: Json;
  /** The commit that last changed the value, or a later one. 0 if the value depends on no commit. */
  version: number;
  /** Whether the epoch and the version identify the value, so that its ETag needs no hash of it. */
  written?: boolean;
  /** Keeps the version out of the ETag, as it also rises with changes that this reader may not see. */
  hidesVersion?: boolean;
  /** What the value depends on. A followed key without this is read again after each commit that has changes. */
  reads?: ReadTracker;
}

/**
 * Serves the keys whose rule names it. Guards, limits, sessions, flow control and framing are done for it.
 * It reports changes either by `affected`, or by `batch.addUpdate` in its stored kind's `seal`.
 * `affected` and `update` only ever see durable state.
 */
export interface Source {
  /** Reads a key once. The value may not be durable yet. `reads` is only needed if the key is `followed`. */
  read(target: Readable, user: User | undefined, followed?: boolean): Reading;
  /**
   * A subscription begins, or begins again. `held` is whatever its client gave as a version, or `CURRENT`.
   * Returns the commit that the client can be trusted to have the key as of, by default `NOTHING`.
   * For `CURRENT` the result is ignored. Throws to refuse.
   */
  begin?(subscription: Subscription, held: unknown): number;
  end?(subscription: Subscription): void;
  /** The connection's credentials were renewed. Returns whether that may have changed the value. */
  renewed?(subscription: Subscription): boolean;
  /** The subscriptions that a batch may have changed, each once. It may be skipped while there are none. */
  affected?(written: Written): readonly Subscription[];
  /**
   * The message for a client that has the key as of commit `known`, or nothing if it needs none. Clients that
   * get the same text share a frame. Throws to end the subscription. The default is a snapshot from `read`.
   */
  update?(subscription: Subscription, known: number): string | undefined;
  /** The turn's messages have been sent. */
  endTurn?(): void;
}

/** A value of `Definition.sources`. Each hub calls it once, when it first needs the source. */
export type SourceFactory = (context: Context, reader: StateReader) => Source;
