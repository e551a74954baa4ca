// A list, as an app's own functions are given it.
import type { Item, Range } from "../../protocol/lists.ts";
import type { Key, KeyIn, Shaped, ValueAt } from "../../protocol/shape.ts";
import type { Change, Immutable } from "../../protocol/value_types.ts";

/** A list to read. No guard applies. */
export interface ReadonlyList<Value = unknown> {
  /** How many items it has. The count is stored, so reading it is cheap. */
  readonly count: number;
  /** An item's value, frozen, or undefined if there is none. */
  get(id: string): Immutable<Value> | undefined;
  /** Some of the items, in rising order of their ids. */
  range(range: Range): Item<Immutable<Value>>[];
}

/** A list in a transaction, which reads its own writes. */
export interface List<Value = unknown> extends ReadonlyList<Value> {
  /** Adds an item, and returns its id, which sorts after every id that `append` has given in this list. */
  append(value: Immutable<Value>): string;
  /** Adds an item, or replaces its value. */
  set(id: string, value: Immutable<Value>): void;
  /** Changes an item through a draft, and returns its new value. Throws `not_found` if there is none. */
  update<Inner = never>(id: string, change: Change<Value, Inner>): Immutable<Value>;
  /** Removes an item. Returns whether there was one. */
  delete(id: string): boolean;
  /** Removes all items, at a cost that does not depend on their number. */
  clear(): void;
}

export interface ListReading<A extends Shaped> {
  /** A list, to read. */
  list<K extends KeyIn<A, "lists">>(key: Key<A, "lists", K>): ReadonlyList<ValueAt<A, "lists", K>>;
}

export interface ListWriting<A extends Shaped> {
  /** A list, to read and change. */
  list<K extends KeyIn<A, "lists">>(key: Key<A, "lists", K>): List<ValueAt<A, "lists", K>>;
}
