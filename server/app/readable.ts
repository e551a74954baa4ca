// Resolves the names that clients and server code read: stores, views, windows and the keys of added sources.
import { UplinkError } from "../../protocol/errors.ts";
import { type Extent, parseWindowKey, windowKey } from "../../protocol/lists.ts";
import { badRequest, overLimit } from "../common/errors.ts";
import { exceeds } from "../common/text.ts";
import type { Definition, ListRule, ReadableRule, ReadRule, Resolved } from "./definition.ts";

export type Readable = Resolved<ReadableRule>;

/** A range of a list, under the key by which clients read it. Its rule and params are the list's. */
export interface WindowName extends Resolved<ListRule> {
  list: Resolved<ListRule>;
  extent: Extent;
}

/** The window last resolved in each list, so that a crowd of subscribers shares one object. */
const lastWindows = new WeakMap<Resolved<ListRule>, WindowName>();

/** Throws for a name that the app does not declare, and for a window that is over its limits. */
export function resolveReadable(definition: Definition, name: string): Readable {
  const parsed = typeof name === "string" && parseWindowKey(name);
  if (!parsed) return definition.resolve(definition.stores, name);
  const [list, extent] = [definition.resolve(definition.lists, parsed[0]), parsed[1]];
  const { rangeItems, keyBytes } = definition.limits;
  if (extent.size === 0) throw badRequest("A window holds at least one item");
  if (extent.size > rangeItems) {
    const problem = `A window of "${list.key}" may hold ${rangeItems} items`;
    throw new UplinkError("range_too_large", `${problem}. Open another, with "before" or "after"`);
  }
  for (const id of [extent.after, extent.before]) checkId(list, id ?? "", keyBytes);
  const key = windowKey(list.key, extent);
  if (lastWindows.get(list)?.key !== key) lastWindows.set(list, { ...list, key, list, extent });
  return lastWindows.get(list)!;
}

/** The key as the app knows it, which for a window is its list's. */
export function declaredKey(target: Resolved<ReadRule> | WindowName): string {
  return "list" in target ? target.list.key : target.key;
}

/** Throws unless `name` is declared `public`. */
export function resolvePublic(definition: Definition, name: string): Readable {
  const target = definition.resolve(definition.stores, name);
  if (target.rule.public) return target;
  const fix = "Declare it with { public: true }, or subscribe to it with a client";
  throw new UplinkError("forbidden", `"${target.key}" is not public, so it cannot be followed. ${fix}`);
}

export function checkId({ key }: Resolved<ListRule>, id: unknown, maxBytes: number): string {
  if (typeof id !== "string") throw badRequest(`An id in "${key}" must be a string, and is ${typeof id}`);
  if (exceeds(id, maxBytes)) throw overLimit(`An id in "${key}"`, maxBytes, "key_too_long");
  return id;
}
