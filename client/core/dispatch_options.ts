import type { Arguments, KeyIn, Shaped, Untyped } from "../../protocol/shape.ts";
import type { OptionKinds } from "../common/check_options.ts";
import type { Optimistic } from "./optimistic.ts";

/** The options of one dispatch. */
export interface DispatchOptions<A extends Shaped = Untyped, Keys extends string = KeyIn<A, "stores">> {
  /** Milliseconds to wait for the reply, offline time included. Default 10 minutes. */
  timeout?: number;
  /** Gives up early. */
  signal?: AbortSignal;
  /** Runs the action once for this key and user, even across sessions. */
  idempotencyKey?: string;
  /**
   * False for an action that must run now or never, such as a delete. With no connection it rejects with
   * `offline`. If the connection is lost after it was sent, it rejects with `outcome_unknown`. Default true.
   */
  waitOffline?: boolean;
  /**
   * For each store, a change as `tx.update` takes it, shown until the reply comes.
   * Where a key is computed, `(update) => update(key, change)` keeps its exact type.
   */
  optimistic?: Optimistic<A, Keys>;
}

export const DISPATCH_OPTION_KINDS: OptionKinds = {
  timeout: "number",
  signal: "signal, null",
  idempotencyKey: "string",
  waitOffline: "true, false",
  optimistic: "object, function, false, null",
};

/** The member names of a `params` argument: `"other"` stands for any that is not an option of a dispatch. */
export type MemberNames = keyof DispatchOptions | "other";

/** As `unknown`, but with a place to infer the names of its members. */
type WithMembers<Names extends string> = { [Name in Names]?: unknown } | NonNullable<unknown> | null | void;

/** An action that declares no params takes any value, so options in their place need a check of their own. */
export type DispatchArguments<Params, Options, Names extends MemberNames> = unknown extends Params
  ? [Names] extends [never] ? [params?: unknown, options?: Options]
  : "other" extends Names ? [params?: WithMembers<Names>, options?: Options]
  : [params: unknown, optionsComeThird: Options | undefined]
  : Arguments<Params, Options>;

export type Dispatcher = (action: string, params?: unknown, options?: DispatchOptions) => Promise<unknown>;
