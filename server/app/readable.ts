import { UplinkError } from "../../protocol/errors.ts";
import { byteLength } from "../../protocol/json.ts";
import { type Extent, parseWindowKey, windowKey } from "../../protocol/lists.ts";
import { badRequest } from "../common/errors.ts";
import type { Definition, ListRule, ReadRule, Resolved } from "./definition.ts";

/** A range of a list, under the key by which clients read it. Its rule and params are the list's. */
export interface WindowName extends Resolved<ListRule> {
  list: Resolved<ListRule>;
  extent: Extent;
}

export function isWindow(target: Resolved<ReadRule>): target is WindowName {
  return "extent" in target;
}

/** Nothing for a name that is not a window's. Throws for a window that the app does not allow. */
export function resolveWindow(definition: Definition, name: unknown): WindowName | undefined {
  const parsed = typeof name === "string" && parseWindowKey(name);
  if (!parsed) return;
  const [list, extent] = [definition.resolve(definition.lists, parsed[0]), parsed[1]];
  const { rangeItems, keyBytes } = definition.limits;
  if (extent.size === 0) throw badRequest("A window holds at least one item");
  if (extent.size > rangeItems) {
    const problem = `A window of "${list.key}" may hold ${rangeItems} items`;
    throw new UplinkError("range_too_large", `${problem}. Open another, with "before" or "after"`);
  }
  if ([extent.after, extent.before].some((id = "") => byteLength(id) > keyBytes)) {
    throw new UplinkError("key_too_long", `An id in "${list.key}" is longer than ${keyBytes} bytes`);
  }
  return { ...list, key: windowKey(list.key, extent), list, extent };
}

/** A store, a view or a window. */
export function resolveReadable(definition: Definition, name: string): Resolved<ReadRule> {
  return resolveWindow(definition, name) ?? definition.resolve(definition.stores, name);
}
