import { type Container, isContainer, isPlainObject } from "./json.ts";

/** The keys that JSON would write, in its order. */
export function keysOf(object: Container): string[] {
  const keys = Object.keys(object);
  return keys.some((key) => object[key] === undefined)
    ? keys.filter((key) => object[key] !== undefined)
    : keys;
}

/** Whether two values have the same JSON text. The walk follows `known`, so only `other` may hold a cycle. */
export function equal(known: unknown, other: unknown): boolean {
  if (known === other) return true;
  if (!isContainer(known)) return false;
  if (Array.isArray(known)) {
    if (!Array.isArray(other) || known.length !== other.length) return false;
    for (let i = 0; i < known.length; i++) if (!equal(known[i], other[i])) return false;
    return true;
  }
  if (!isPlainObject(other) || !isPlainObject(known)) return false;
  // Members first: most unequal objects differ in their first, and then `other`'s keys need no listing.
  const keys = keysOf(known);
  if (!keys.every((key) => equal(known[key], other[key]))) return false;
  const otherKeys = keysOf(other);
  return keys.length === otherKeys.length && keys.every((key, i) => key === otherKeys[i]);
}

/** Whether some object of `after` has the keys of the one in its place in `before`, in another order. */
export function reorders(before: unknown, after: unknown): boolean {
  if (before === after || !isContainer(before) || !isContainer(after)) return false;
  const [oldKeys, keys] = [Object.keys(before), Object.keys(after)];
  const common = keys.filter((key) => Object.hasOwn(before, key));
  const sameKeys = common.length === keys.length && keys.length === oldKeys.length;
  return sameKeys && keys.some((key, i) => key !== oldKeys[i]) ||
    common.some((key) => reorders(before[key], after[key]));
}

/** JavaScript lists such keys first and in rising order, whenever they were added. */
export function isIndex(key: string): boolean {
  return /^(0|[1-9]\d{0,9})$/.test(key) && +key < 2 ** 32 - 1;
}
