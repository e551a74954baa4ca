// What each kind of record means for a hub as a whole, by the prefix of its key.
import type { RecordQuery } from "./database.ts";
import { startingWith } from "./sorted_keys.ts";

/** Sorts after every key. */
export const LAST_KEY = "\u{10ffff}";

/** These belong to one epoch, and stay out of an export. */
const OF_THE_EPOCH = ["session:", "receipts:", "post:"];
/** These are no data by themselves. Stores are counted instead, as a deleted one leaves a record. */
const NO_DATA = [...OF_THE_EPOCH, "result:", "litter:", "schedule:summary", "store:", "tally"];
/** These may be lost once a hub has nothing else. The marks have to expire first. */
const LEFTOVERS = ["post:summary", "post:mark:", "receipts:", "schedule:summary", "store:", "tally"];

interface Keys {
  keys(query: RecordQuery): string[];
}

export function isExported(key: string): boolean {
  return !prefixOf(key, OF_THE_EPOCH);
}

/** Whether a record that is not a store's makes its hub one that holds data. */
export function isData(key: string): boolean {
  return !prefixOf(key, NO_DATA);
}

export function hasData(records: Keys): boolean {
  return hasOtherThan(records, NO_DATA);
}

export function hasOnlyLeftovers(records: Keys): boolean {
  return !hasOtherThan(records, LEFTOVERS);
}

function prefixOf(key: string, prefixes: string[]): string | undefined {
  return prefixes.find((prefix) => key.startsWith(prefix));
}

/** Takes one look for each prefix, however many records it has. */
function hasOtherThan(records: Keys, prefixes: string[]): boolean {
  for (let from = "";;) {
    const [key] = records.keys({ from, to: LAST_KEY, limit: 1 });
    if (key === undefined) return false;
    const prefix = prefixOf(key, prefixes);
    if (!prefix) return true;
    from = startingWith(prefix).to;
  }
}
