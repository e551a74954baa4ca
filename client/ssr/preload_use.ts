// Which client may start with a preload. `useUplink` gives the same plugins to each client that it makes.
import { isLazy, type Settings } from "../connection/settings.ts";
import { hubOf } from "../core/scope.ts";
import type { Preloaded } from "./snapshot.ts";

const MAX_IDS = 1000;

/** The used preloads, by their `stores`, which a shallow copy shares. */
const used = new WeakSet<object>();
/** The oldest first. */
const usedIds = new Set<string>();

/** Whether it is another hub's or user's, as far as is known before connecting. A guest's suits any user. */
export function isForAnother({ hub, user }: Preloaded, options: Settings): boolean {
  if (hub !== undefined && hub !== hubOf(options)) return true;
  return typeof user === "string" && options.user !== undefined && options.user !== user;
}

export function setUsed({ stores, id }: Preloaded): void {
  used.add(stores);
  if (id !== undefined) usedIds.add(id);
  if (usedIds.size > MAX_IDS) usedIds.delete(usedIds.values().next().value!);
}

/** The id counts only for a binding, as a component may parse the page's JSON anew in each render. */
export function wasUsed({ stores, id }: Preloaded, options: Settings): boolean {
  return used.has(stores) || isLazy(options) && id !== undefined && usedIds.has(id);
}
