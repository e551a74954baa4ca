// The builder's types. Its implementation is in builder.ts.
import type { UplinkError } from "../../protocol/errors.ts";
import type { Having, Shape, Shaped } from "../../protocol/shape.ts";
import type { Arrived, Immutable } from "../../protocol/value_types.ts";
import { Builder } from "./builder.ts";
import type { Definition } from "./definition.ts";
import type { Schema } from "./schema.ts";
import type {
  AppOptions,
  ConnectReason,
  DisconnectReason,
  HookTransaction,
  MiddlewareContext,
  PrepareContext,
  ReadContext,
  TaskContext,
  Transaction,
  User,
} from "./types.ts";

/** One name, to be intersected with a shape. */
type Entry<Table extends keyof Shape, Pattern extends string, Value> = {
  [T in Table]: { [P in Pattern]: Value };
};

/** A handler's own action, so that the handler can schedule it. Its result type is not known yet. */
type Itself<Pattern extends string, Params> = Entry<"internal", Pattern, { params: Params; result: unknown }>;

/** `Result`, unless it is a promise of `Later`. With `Later` apart, an unknown or generic result passes. */
type Synchronous<Result, Later> = [Later] extends [never] ? Result
  : Promise<Later> & { "must be synchronous: do I/O in prepare": never };

/** Put a new name before `S` in an intersection, or inference compares all the others in pairs. */
type Guard<S extends Shape, U, Pattern extends string, Later> = Compute<S, U, Pattern, unknown, Later>;

type Compute<S extends Shape, U, Pattern extends string, Value, Later> = (
  context: NoInfer<ReadContext<Having<S>, U, Pattern>>,
) => Synchronous<Value, Later>;

/** To clients a view is a store. `Arrived` makes a read-only value writable, for optimistic changes. */
type View<Pattern extends string, Value> =
  & Entry<"stores", Pattern, Arrived<Value>>
  & Entry<"views", Pattern, true>;

/** What a middleware returns replaces the names that were there, unless it may return nothing. */
type WithVar<Var, Added> = [Added] extends [void] ? Var
  : [Added] extends [object] ? (keyof Var & keyof Added extends never ? Var : Omit<Var, keyof Added>) & Added
  : Var & Partial<Extract<Added, object>>;

/** One by one if the number of parts is known, as {@link AllShapes} compares each name with every other. */
type Merged<S, Parts extends Shaped[]> = Parts extends
  [infer First extends Shaped, ...infer Rest extends Shaped[]] ? Merged<S & First["~shape"], Rest>
  : S & AllShapes<Parts[number]>;

type AllShapes<Parts> = (Parts extends Shaped ? (shape: Parts["~shape"]) => void : never) extends
  (shape: infer All) => void ? All
  : never;

/** Any app, as the hosts take it. */
export interface AnyApp extends Shaped {
  readonly "~definition": Definition;
  readonly "~user": User;
}

/** An app's definition, or a part of one. Each step adds to it, and returns it with more in its type. */
export interface App<S extends Shape, U extends User, Var = object> {
  /** Carries types to the client. It has no value. */
  readonly "~shape": S;
  /** Carries the user's type to the test kit. It has no value. */
  readonly "~user": U;
  /** For the hosts; not part of the public API. */
  readonly "~definition": Definition;

  /** Declares stores: JSON values that clients subscribe to. `schema` checks every write. */
  store<Pattern extends string, Value, Later = never>(
    pattern: Pattern,
    options: {
      initial: Value;
      schema?: Schema<unknown, Value>;
      read?: Guard<Entry<"stores", Pattern, Value> & S, U, Pattern, Later>;
      /** Lets anyone `follow` it, with no `authenticate` and through any cache. It cannot have `read`. */
      public?: boolean;
      /** The schema version. Default 1. Raise it, and `migrate` runs before anyone reads an older value. */
      version?: number;
      /** Converts a value from the schema version `from` to the current one. */
      migrate?(old: unknown, from: number): NoInfer<Immutable<Value>>;
    },
  ): App<S & Entry<"stores", Pattern, Value>, U, Var>;

  /** Declares lists: any number of items, sorted by a string id. `schema` checks and types each value. */
  list<Pattern extends string, Value = unknown, Later = never>(
    pattern: Pattern,
    options?: {
      schema?: Schema<unknown, Value>;
      read?: Guard<Entry<"lists", Pattern, Value> & S, U, Pattern, Later>;
      /** The schema version. Default 1. Raise it, and `migrate` runs before anyone reads an older item. */
      version?: number;
      /** Converts an item from the schema version `from` to the current one. It may run many times. */
      migrate?(old: unknown, from: number): NoInfer<Immutable<Value>>;
    },
  ): App<S & Entry<"lists", Pattern, Value>, U, Var>;

  /** Declares views: read-only stores that are computed from others, for each user or for all. */
  view<Pattern extends string, Value, Later = never>(
    pattern: Pattern,
    compute: Compute<S, U, Pattern, Value, Later>,
  ): App<S & View<Pattern, Value>, U, Var>;
  /** Declares views that only some may `read`, or `public` ones, which anyone may `follow` and have no `user`. */
  view<Pattern extends string, Value, Later = never, GuardLater = never>(
    pattern: Pattern,
    options: { read?: Guard<S, U, Pattern, GuardLater>; public?: boolean },
    compute: Compute<S, U, Pattern, Value, Later>,
  ): App<S & View<Pattern, Value>, U, Var>;

  /** Declares events, which clients listen to. `emit` takes `schema`'s input, and clients get its output. */
  event<Pattern extends string, Value = unknown, Input = Value, Later = never>(
    pattern: Pattern,
    options?: { schema?: Schema<Input, Value>; read?: Guard<S, U, Pattern, Later> },
  ): App<S & Entry<"events", Pattern, Arrived<Value>> & Entry<"eventInputs", Pattern, Input>, U, Var>;

  /** Declares presences: who is here, each with a value of their own, which `schema` checks and types. */
  presence<Pattern extends string, Value = unknown, Input = Value, Later = never>(
    pattern: Pattern,
    options?: { schema?: Schema<Input, Value>; read?: Guard<S, U, Pattern, Later> },
  ): App<S & Entry<"presence", Pattern, Value> & Entry<"presenceInputs", Pattern, Input>, U, Var>;

  // TypeScript walks a method's types again at each step if they name `S`, but not if they infer it as `Self`.
  /** Declares an action: a synchronous transaction that clients dispatch. Its result is the reply. */
  action<Pattern extends string, Result, Input = unknown, Later = never, Self extends Shape = S>(
    this: Having<Self>,
    pattern: Pattern,
    handler: (
      tx: NoInfer<Transaction<Having<Self & Itself<Pattern, Input>>, U, Pattern, Var>>,
      input: Input,
    ) => Synchronous<Result, Later>,
  ): App<Self & Entry<"actions", Pattern, { params: Input; result: Result }>, U, Var>;
  /** Declares an action whose params `input` checks, or whose I/O `prepare` does before the handler. */
  action<
    Pattern extends string,
    Result,
    Params = unknown,
    Input = unknown,
    Prepared = undefined,
    Internal extends boolean = false,
    Later = never,
    Self extends Shape = S,
  >(
    this: Having<Self>,
    pattern: Pattern,
    options: {
      input?: Schema<Params, Input>;
      prepare?(
        context: NoInfer<PrepareContext<Having<Self>, U, Pattern, Var>>,
        input: Input,
      ): Prepared | Promise<Prepared>;
      /** Only the server may run it. To clients it is `not_found`, and it is not in their types. */
      internal?: Internal;
    },
    handler: (
      tx: NoInfer<Transaction<Having<Self & Itself<Pattern, Params>>, U, Pattern, Var>>,
      input: Input,
      prepared: Prepared,
    ) => Synchronous<Result, Later>,
  ): App<
    Self & Entry<Internal extends true ? "internal" : "actions", Pattern, { params: Params; result: Result }>,
    U,
    Var
  >;

  /** Declares a task: asynchronous work that `schedule` starts, and that is tried again if it fails. */
  task<Pattern extends string, Input = unknown, Self extends Shape = S>(
    this: Having<Self>,
    pattern: Pattern,
    run: (task: NoInfer<TaskContext<Having<Self>, Pattern>>, input: Input) => unknown,
  ): App<Self & Entry<"tasks", Pattern, { params: Input }>, U, Var>;
  /** Declares a task with a schema for its params, or with options for retries and failure. */
  task<Pattern extends string, Params = unknown, Input = unknown, Later = never, Self extends Shape = S>(
    this: Having<Self>,
    pattern: Pattern,
    options: {
      /** Checks the params. It must be synchronous. */
      input?: Schema<Params, Input>;
      /** How many times the task is tried in all. Default 5. */
      attempts?: number;
      /** The time limit of each attempt. Default 10 minutes. */
      timeoutMs?: number;
      /** Runs once, as a transaction, after the last attempt has failed. */
      onFailure?(
        tx: NoInfer<Transaction<Having<Self & Entry<"tasks", Pattern, { params: Params }>>, U, Pattern>>,
        input: Input,
        error: UplinkError,
      ): Synchronous<unknown, Later>;
    },
    run: (task: NoInfer<TaskContext<Having<Self>, Pattern>>, input: Input) => unknown,
  ): App<Self & Entry<"tasks", Pattern, { params: Params }>, U, Var>;

  /** Runs when a session comes online. */
  onConnect<Later = never>(
    hook: (tx: NoInfer<HookTransaction<Having<S>, U>>, reason: ConnectReason) => Synchronous<unknown, Later>,
  ): this;

  /** Runs when a session goes offline: once after each `onConnect`, if need be after a restart. */
  onDisconnect<Later = never>(
    hook: (
      tx: NoInfer<HookTransaction<Having<S>, U>>,
      reason: DisconnectReason,
    ) => Synchronous<unknown, Later>,
  ): this;

  /**
   * Runs before each action that is declared after it, here or in a part that is then started from here.
   * Throw to refuse. What it returns is added to `tx.var`. It runs before `prepare`, and again after.
   */
  use<Added extends object | void, Later = never>(
    middleware: (context: NoInfer<MiddlewareContext<Having<S>, U, Var>>) => Synchronous<Added, Later>,
  ): App<S, U, WithVar<Var, Added>>;

  /** Starts a part, which sees this app's names and leaves it unchanged. `hubs` limits where its names exist. */
  part(options?: { hubs?: string[] }): App<S, U, Var>;

  /** A new app, with this one's names and those of its parts. */
  merge<Parts extends AnyApp[]>(...parts: Parts): App<S & Merged<S, Parts>, U, Var>;
}

/**
 * Starts an app's definition, which runs unchanged on Deno and on Cloudflare.
 * To type `env`, name its type after the user's: `defineUplink<User, Env>()`.
 *
 * ```ts
 * const app = defineUplink()
 *   .store("/ping", { initial: { counter: 0 } })
 *   .action("/ping", (tx) => tx.update("/ping", (ping) => ping.counter++).counter);
 * ```
 */
export function defineUplink<U extends User = User, Env = Record<string, unknown>>(
  options: AppOptions<U, Env> = {},
): App<Shape & { env: Env }, U> {
  return new Builder(options) as unknown as App<Shape & { env: Env }, U>;
}
