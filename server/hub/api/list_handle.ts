import { type Item, type Range, toExtent } from "../../../protocol/lists.ts";
import type { ListQuery } from "./reads.ts";

/** A list as server code reads it. No guard applies, and each result is a copy. Use an action to change it. */
export interface ListHandle<Value = unknown> {
  /** How many items it has. */
  count(): Promise<number>;
  /** An item's value, or undefined if there is none. */
  get(id: string): Promise<Value | undefined>;
  /** Some of the items, in rising order of their ids. */
  range(range: Range): Promise<Item<Value>[]>;
}

export function listHandle<Value>(ask: (query: ListQuery) => Promise<string>): ListHandle<Value> {
  const read = async <Answer>(...query: ListQuery): Promise<Answer> => JSON.parse(await ask(query))[0];
  return {
    count: () => read("count"),
    get: (id) => read("get", id),
    async range(range) {
      // The range is rebuilt, as the given object may hold something that an RPC cannot carry.
      const { size, fromEnd, after, before } = toExtent(range);
      return await read("range", { ...fromEnd ? { last: size } : { first: size }, after, before });
    },
  };
}
