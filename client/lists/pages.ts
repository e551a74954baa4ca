// A window's items, and how they change. Pages and their parts are frozen.
import type { Json } from "../../protocol/json.ts";
import { compareIds, type Extent, type Item, type Page, type WindowStep } from "../../protocol/lists.ts";
import { applyPatch, share } from "../../protocol/patch.ts";
import { keepIdentity } from "../core/keep_identity.ts";

export type Items = Map<string, Item<Json>>;

export function byId(page: Page<Json> | undefined): Items {
  return new Map(page?.items.map((item) => [item.id, item]));
}

/** Sorts the items, and keeps those that a window of this extent holds. */
export function toPage(items: Items, more: boolean, { size, fromEnd }: Extent): Page<Json> {
  const sorted = [...items.values()].sort((a, b) => compareIds(a.id, b.id));
  const kept = fromEnd ? sorted.slice(-size) : sorted.slice(0, size);
  return Object.freeze({ items: Object.freeze(kept), more: more || kept.length < sorted.length });
}

/** Throws if the steps do not fit the page. */
export function applySteps(page: Page<Json>, steps: WindowStep[], extent: Extent): Page<Json> {
  const items = byId(page);
  let { more } = page;
  const put = (id: string, value: Json): unknown => items.set(id, share(items.get(id), { id, value }));
  for (const step of steps) {
    if (step[0] === "put") put(step[1], step[2]);
    else if (step[0] === "edit") put(step[1], applyPatch(items.get(step[1])!.value, step[2]));
    else if (step[0] === "drop") items.delete(step[1]);
    else if (step[0] === "more") more = step[1];
  }
  return toPage(items, more, extent);
}

/** A page equal to `next`, with all that it has in common with `previous` taken from there, by id. */
export function keepItems(previous: Page<Json> | undefined, next: Page<Json>): Page<Json> {
  if (!previous || previous === next) return next;
  const known = byId(previous);
  const kept = next.items.map((item) => keepIdentity(known.get(item.id), item));
  const isKept = ({ items }: Page<Json>): boolean =>
    items.length === kept.length && kept.every((item, i) => item === items[i]);
  const equal = [previous, next].find(isKept);
  return equal?.more === next.more
    ? equal
    : Object.freeze({ ...next, items: equal?.items ?? Object.freeze(kept) });
}
