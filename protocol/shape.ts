// The types that carry an app's definition to its clients. Nothing here exists at run time.
import type { Arrived, Immutable } from "./value_types.ts";

export type { Immutable } from "./value_types.ts";

/**
 * Each table maps a pattern to the type found there. An app's shape is a flat intersection of this and
 * one small type for each name: anything nested is walked again at each step, and soon is too deep.
 */
export interface Shape {
  /** The stores' values. */
  stores: object;
  /** Those of `stores` that are computed. */
  views: object;
  /** The values of the lists' items. */
  lists: object;
  /** What listeners get: a schema's output. */
  events: object;
  /** What `emit` takes: a schema's input. */
  eventInputs: object;
  /** What the other members see. */
  presence: object;
  /** What a member sets. */
  presenceInputs: object;
  /** Each is `{ params, result }`. */
  actions: object;
  /** The actions that clients cannot see. */
  internal: object;
  /** Each is `{ params }`. */
  tasks: object;
}

/** Anything with a shape; in practice `typeof app`. */
export interface Shaped {
  readonly "~shape": Shape;
}

/** Stands in for an app whose type is not given: every key is allowed, and every value is `unknown`. */
export interface Untyped {
  readonly "~shape": {
    [Table in keyof Shape]: Record<
      string,
      Table extends "actions" | "internal" | "tasks" ? { params: unknown; result: unknown } : unknown
    >;
  };
}

/** An app that is known by its shape alone. */
export interface Having<S extends Shape> {
  readonly "~shape": S;
}

/** One table of an app. Each call of a generic method walks the whole of its interface's type arguments. */
export type Only<A extends Shaped, Table extends keyof Shape> = A["~shape"][Table] extends infer Names
  ? Having<Shape & Record<Table, Names>>
  : never;

/** As {@link Only}, for {@link StoredKey}. */
export type OnlyStores<A extends Shaped> = [A["~shape"]["stores"], A["~shape"]["views"]] extends
  [infer Stores, infer Views] ? Having<Shape & { stores: Stores; views: Views }>
  : never;

/** An app as its own server sees it, with the internal actions among the others. */
export interface Inside<A extends Shaped> {
  readonly "~shape": A["~shape"] & { actions: A["~shape"]["internal"] };
}

/** `/users/:id` becomes `/users/${string}`. */
type Expand<Pattern> = Pattern extends `${infer Head}:${string}/${infer Tail}`
  ? `${Head}${string}/${Expand<Tail>}`
  : Pattern extends `${infer Head}:${string}` ? `${Head}${string}`
  : Pattern & string;

type Depth<Key> = Key extends `${string}/${infer Tail}` ? [0, ...Depth<Tail>] : [];

export type WithParams<Patterns> = Patterns extends `${string}:${string}` ? Patterns : never;

// `${string}` also matches slashes, so the depths are compared too.
type Matching<Patterns, Key> = Patterns extends unknown
  ? Key extends Expand<Patterns> ? (Depth<Key> extends Depth<Patterns> ? Patterns : never) : never
  : never;

/** The patterns that a key stands for. An exact name wins. */
type PatternOf<Patterns, Key> = Key extends Patterns ? Key : Matching<WithParams<Patterns>, Key>;

// Not `Table[Pattern]`, which while the key is generic is worked out for each name in the table.
type At<Table, Pattern> = Pattern extends string ? Table extends Record<Pattern, infer Value> ? Value : never
  : never;

// A key is `any` while two transactions are compared, and a whole app's must fit a helper for its base.
// deno-lint-ignore no-explicit-any
type AtAnyKey = any;

type Match<Table, Key> = string extends keyof Table ? Table[keyof Table]
  : Key extends unknown ? (unknown extends Key ? AtAnyKey : At<Table, PatternOf<keyof Table, Key>>)
  : never;

/** The keys that one of an app's tables may accept. {@link Key} also checks their depth. */
export type KeyIn<A extends Shaped, Table extends keyof Shape> = Expand<keyof A["~shape"][Table]>;

type Found<Pattern> = Pattern extends string ? true : never;
type Fit<Patterns, Key> = Key extends unknown
  ? true extends Found<PatternOf<Patterns, Key>> ? "fits" : "deeper"
  : never;

/**
 * The type of a key parameter: `K`, unless it is deeper than its pattern. The outer condition keeps this
 * alias out of error messages. The first member gives `K` a place to be inferred. The second is a lookup,
 * which unlike a condition admits a caller's own generic key.
 */
export type Key<A extends Shaped, Table extends keyof Shape, K> = Table extends unknown ?
    | (K extends never ? K : never)
    | { fits: K; deeper: "a key with as many segments as its pattern" }[Fit<keyof A["~shape"][Table], K>]
  : never;

type StoredFit<Patterns, Views, Key> = [Views] extends [never] ? Fit<Patterns, Key>
  : string extends Views ? Fit<Patterns, Key>
  : Key extends unknown
    ? true extends Found<Extract<PatternOf<Patterns, Key>, Views>> ? "view" : Fit<Patterns, Key>
  : never;

/** As {@link Key}, for a store that is no view. */
export type StoredKey<A extends Shaped, K> = A extends unknown ?
    | (K extends never ? K : never)
    | {
      fits: K;
      deeper: "a key with as many segments as its pattern";
      view: "not a view, but a store that it is computed from";
    }[StoredFit<keyof A["~shape"]["stores"], keyof A["~shape"]["views"], K>]
  : never;

/** The type at a key of one of an app's tables. */
export type ValueAt<A extends Shaped, Table extends keyof Shape, Key> = Match<A["~shape"][Table], Key>;

export type ParamsOf<A extends Shaped, Key> = ValueAt<A, "actions", Key> extends { params: infer P } ? P
  : never;
export type ResultOf<A extends Shaped, Key> = ValueAt<A, "actions", Key> extends { result: infer R }
  ? Arrived<R>
  : never;

/** What is sent is only read, so a part of a store will do. */
export type Sent<T> = T | Immutable<T>;

/** A call's `params` argument, which is optional where `undefined` will do, and the arguments after it. */
export type Arguments<Params, Options> = undefined extends Params ? [params?: Sent<Params>, options?: Options]
  : [params: Sent<Params>, options?: Options];
