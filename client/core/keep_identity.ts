import { isContainer, sameMembers, setOwn } from "../../protocol/json.ts";

/**
 * Returns a value equal to `next`, in which the parts that `previous` also has are those of `previous`.
 * Both are frozen. What they already share is not looked into, so this costs the size of their difference.
 */
export function keepIdentity<T>(previous: unknown, next: T): T {
  if (previous === next || !isContainer(previous) || !isContainer(next)) return next;
  if (Array.isArray(previous) !== Array.isArray(next)) return next;
  // A frozen array is far slower to go through than a copy of it.
  const result = Array.isArray(next)
    ? keepItems([...previous as unknown as unknown[]], [...next])
    : { ...next };
  if (!Array.isArray(next)) {
    for (const key in next) {
      if (Object.hasOwn(previous, key)) setOwn(result, key, keepIdentity(previous[key], next[key]));
    }
  }
  return ([previous, next].find((known) => sameMembers(known, result)) ?? Object.freeze(result)) as T;
}

/** Changes `next`. Items may have moved, so each added item is compared with a removed one, from either end. */
function keepItems(previous: unknown[], next: unknown[]): unknown[] {
  // Most items stay where they are, and those need no looking up.
  const places: number[] = [];
  for (let i = 0; i < previous.length || i < next.length; i++) if (previous[i] !== next[i]) places.push(i);
  const removed = placesOnlyIn(places, previous, next);
  const added = placesOnlyIn(places, next, previous);
  added.forEach((place, i) => {
    const [fromStart, fromEnd] = [previous[removed[i]], previous[removed[i + removed.length - added.length]]];
    const once = keepIdentity(fromStart, next[place]);
    next[place] = once === fromStart || fromEnd === fromStart ? once : keepIdentity(fromEnd, once);
  });
  return next;
}

/** The places whose item in `items` is at none of these places in `others`. */
function placesOnlyIn(places: number[], items: unknown[], others: unknown[]): number[] {
  const known = new Set(places.map((place) => others[place]));
  return places.filter((place) => place in items && !known.has(items[place]));
}
