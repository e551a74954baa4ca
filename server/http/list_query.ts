import { canonicalKey } from "../../protocol/keys.ts";
import { toExtent, windowKey } from "../../protocol/lists.ts";
import type { Definition } from "../app/definition.ts";
import { badRequest } from "../common/errors.ts";

/** For a GET that gives neither `first` nor `last`. */
const DEFAULT_ITEMS = 100;

/** The key that a GET reads: its path, or for a list, the window that its query names. */
export function keyToRead(definition: Definition, path: string, url: string): string {
  const { lists, stores, limits } = definition;
  if (lists.declared.length === 0 || path.length > 3 * limits.keyBytes) return path;
  const key = canonicalKey(path);
  if (!lists.match(key)) return path;
  const query = new URL(url).searchParams;
  const [first, last] = ["first", "last"].map((name) => toCount(name, query.get(name)));
  const sized = (first ?? last) !== undefined;
  // The patterns of a store and of a list may overlap.
  if (!sized && stores.match(key)) return path;
  const size = sized ? { first, last } : { first: Math.min(DEFAULT_ITEMS, limits.rangeItems) };
  return windowKey(key, toExtent({ ...size, after: query.get("after"), before: query.get("before") }));
}

function toCount(name: string, text: string | null): number | undefined {
  if (text === null) return;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw badRequest(`"${name}" must be a number of items, as in ?${name}=50`);
}
