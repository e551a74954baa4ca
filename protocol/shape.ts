// The types that carry an app's definition to its clients. Nothing here exists at run time.

/** Each table maps a pattern to the type found there. */
export interface Shape {
  stores: object;
  events: object;
  actions: object;
  presence: object;
}

/** Anything with a shape; in practice `typeof app`. */
export interface Shaped {
  readonly "~shape": Shape;
}

/** Stands in for an app whose type is not given: every key is allowed, and every value is `unknown`. */
export interface Untyped {
  readonly "~shape": {
    stores: Record<string, unknown>;
    events: Record<string, unknown>;
    actions: Record<string, { params: unknown; result: unknown }>;
    presence: Record<string, unknown>;
  };
}

/** `/users/:id` becomes `/users/${string}`. */
type Expand<Pattern> = Pattern extends `${infer Head}:${string}/${infer Tail}`
  ? `${Head}${string}/${Expand<Tail>}`
  : Pattern extends `${infer Head}:${string}` ? `${Head}${string}`
  : Pattern & string;

type Depth<Key> = Key extends `${string}/${infer Tail}` ? [0, ...Depth<Tail>] : [];

// `${string}` also matches slashes, so the depths are compared too.
type Match<Table, Key> = string extends keyof Table ? Table[keyof Table]
  : Key extends keyof Table ? Table[Key]
  : {
    [P in keyof Table]: Key extends Expand<P> ? (Depth<Key> extends Depth<P> ? Table[P] : never) : never;
  }[keyof Table];

/** The keys that one of an app's tables accepts. */
export type KeyIn<A extends Shaped, Table extends keyof Shape> = Expand<keyof A["~shape"][Table]>;

/** The type at a key of one of an app's tables. */
export type ValueAt<A extends Shaped, Table extends keyof Shape, Key> = Match<A["~shape"][Table], Key>;

export type ParamsOf<A extends Shaped, Key> = ValueAt<A, "actions", Key> extends { params: infer P } ? P
  : never;
export type ResultOf<A extends Shaped, Key> = ValueAt<A, "actions", Key> extends { result: infer R } ? R
  : never;

/** A call's `params` argument, which is optional where `undefined` will do, and the arguments after it. */
export type Arguments<Params, Options> = undefined extends Params ? [params?: Params, options?: Options]
  : [params: Params, options?: Options];

/** A value that cannot be changed at any depth. */
export type Immutable<T> = T extends object ? { readonly [K in keyof T]: Immutable<T[K]> } : T;
