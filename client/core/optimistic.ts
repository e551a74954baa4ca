import { canonicalKey } from "../../protocol/keys.ts";
import type { Key, KeyIn, Shaped, Untyped, ValueAt, WithParams } from "../../protocol/shape.ts";
import type { Change, Immutable } from "../../protocol/value_types.ts";

/** A dispatch's `optimistic` option: changes by key, or a function that calls `update` for each. */
export type Optimistic<A extends Shaped = Untyped, Keys extends string = string> =
  | (string extends Keys ? ByComputedKey<A> : ByKey<A, Keys>)
  | ((update: Update<A>) => void);

/** What an optimistic change to a list is given. It writes as `tx.list` does, and reads nothing. */
export interface OptimisticList<Value = unknown> {
  /** Returns an id that starts with `pending:`, which the item has until the real one takes its place. */
  append(value: Immutable<Value>): string;
  /** Adds an item, or replaces its value. */
  set(id: string, value: Immutable<Value>): void;
  /** Changes an item through a draft, in each window that holds it. */
  update(id: string, change: Change<Value>): void;
  /** Removes an item. */
  delete(id: string): void;
  /** Removes all items. */
  clear(): void;
}

type ListChange<A extends Shaped, K> = (list: OptimisticList<ValueAt<A, "lists", K>>) => unknown;

/** In an app whose type is not given, every key counts as a store's. */
type ChangeAt<A extends Shaped, K> = [ValueAt<A, "stores", K>] extends [never]
  ? [ValueAt<A, "lists", K>] extends [never] ? "is not a store" : ListChange<A, K>
  : Change<ValueAt<A, "stores", K>>;

interface Update<A extends Shaped> {
  <K extends KeyIn<A, "lists">>(
    key: string extends KeyIn<A, "lists"> ? never : Key<A, "lists", K>,
    change: ListChange<A, K>,
  ): void;
  <K extends KeyIn<A, "stores">>(key: Key<A, "stores", K>, change: Change<ValueAt<A, "stores", K>>): void;
}

type ByKey<A extends Shaped, Keys extends string> = { [K in Keys]?: ChangeAt<A, K> };

/**
 * TypeScript reads a computed name as a mere string, so its draft may be that of any store with params.
 * The properties beside it must then fit that index too, which is why it takes any function.
 */
type ByComputedKey<A extends Shaped> = string extends KeyIn<A, "stores">
  ? Record<string, Change<unknown> | undefined>
  :
    & { [K in KeyIn<A, "stores">]?: Change<ValueAt<A, "stores", K>> | CallableFunction }
    & { [K in KeyIn<A, "lists">]?: ListChange<A, K> | CallableFunction }
    & Record<string, AnyWithParams<A> | CallableFunction | undefined>;

type AnyWithParams<A extends Shaped> = [WithParams<keyof A["~shape"]["stores"]>] extends [never]
  ? ListChange<A, WithParams<keyof A["~shape"]["lists"]>>
  : Change<ValueAt<A, "stores", WithParams<keyof A["~shape"]["stores"]>>>;

/** Throws for a bad key, before any change has been made. */
export function changesOf(optimistic?: Optimistic): [key: string, change: Change<unknown>][] {
  let changes: [string, unknown][] = [];
  if (typeof optimistic === "function") optimistic((...change: [string, unknown]) => changes.push(change));
  else changes = Object.entries(optimistic ?? {});
  return changes.map(([key, change]) => [canonicalKey(key), change as Change<unknown>]);
}
