// What becomes of a value's type as it is read, sent or changed. Nothing here exists at run time.

type Primitive = string | number | boolean | null | undefined | void;

/** A value that cannot be changed at any depth. */
export type Immutable<T> = T extends Primitive ? T
  // A mapped array is worked out at once, which for a recursive type never ends.
  : T extends readonly (infer Item)[]
    ? Item[] extends T ? readonly Immutable<Item>[] : { readonly [K in keyof T]: Immutable<T[K]> }
  : T extends object ? { readonly [K in keyof T]: Immutable<T[K]> }
  : T;

/** `Uint8Array<ArrayBuffer>`, spelled so that TypeScript before 5.7 reads it too. */
type Bytes = ReturnType<typeof Uint8Array.of>;

/** Sending one of these fails with `not_json`. */
type Unsendable =
  | bigint
  | symbol
  | Date
  | RegExp
  | ReadonlyMap<unknown, unknown>
  | ReadonlySet<unknown>
  | ((...args: never) => unknown);

/** A result or an event as it arrives: the receiver's own copy, with every kind of binary as bytes. */
export type Arrived<T> = T extends Primitive ? T
  : T extends ArrayBuffer | ArrayBufferView ? Bytes
  : T extends Unsendable ? never
  : T extends readonly (infer Item)[]
    ? Item[] extends T ? Arrived<Item>[] : { -readonly [K in keyof T]: Arrived<T[K]> }
  : T extends object ? { -readonly [K in keyof T]: Arrived<T[K]> }
  : T;

/** The objects and arrays in a value, itself included. The bound is for recursive types. */
type Parts<T, Depth extends 0[] = []> = unknown extends T ? unknown
  : Depth["length"] extends 8 ? never
  : T extends Primitive ? never
  : Immutable<T> | Parts<T extends readonly (infer Item)[] ? Item : T[keyof T], [0, ...Depth]>;

/** What an arrow function returns without meaning to, as in `(list) => list.push(x)` or `doc.style = {}`. */
type Incidental<T> = T extends Primitive ? never
  : T extends readonly Primitive[] ? Primitive | Unsendable
  : Primitive | Unsendable | Parts<T> | readonly (Primitive | Parts<T>)[];

/**
 * A change to a draft. The condition has the store's type settled before the function's body is read, so
 * that a returned `"done"` stays a literal. Its branches agree, for callers whose own key is generic.
 */
export type Change<T, Inner = never> = [T] extends [unknown] ? Changer<T, Inner> : Changer<T, Inner>;

type Changer<T, Inner> = (draft: T) => void | Immutable<T> | Incidental<T> | IfReadonly<Inner>;

/** Admits what an inner `tx.update` returns, which is read-only, as a new object is not. */
type IfReadonly<T> = T extends Primitive ? never
  : (<X>() => X extends T ? 1 : 2) extends (<X>() => X extends Readonly<T> ? 1 : 2) ? T
  : never;
