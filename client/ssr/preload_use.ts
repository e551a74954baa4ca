// Which client may start with a preload. `useUplink` gives the same plugins to each client that it makes.
import type { Settings } from "../core/options.ts";
import type { Preloaded } from "./snapshot.ts";

const MAX_IDS = 1000;

/** By their `stores`, which a shallow copy shares. */
const used = new WeakSet<object>();
/** The oldest first. */
const usedIds = new Set<string>();

export function hubOf({ url, hub }: Settings): string {
  // A page that is rendered on the server may have a relative address, and no location.
  return `${hub ?? new URL(url, "http://localhost").searchParams.get("hub") ?? "default"}`;
}

/** As far as is known before connecting. What was read as a guest is no secret from any user. */
export function isAnothers({ hub, user }: Preloaded, options: Settings): boolean {
  if (hub !== undefined && hub !== hubOf(options)) return true;
  return typeof user === "string" && options.user !== undefined && options.user !== user;
}

export function setUsed({ stores, id }: Preloaded): void {
  used.add(stores);
  if (id !== undefined) usedIds.add(id);
  if (usedIds.size > MAX_IDS) usedIds.delete(usedIds.values().next().value!);
}

/** A component may parse the page's JSON anew in each render. Elsewhere, parsing it again asks for a new use. */
export function wasUsed({ stores, id }: Preloaded, options: Settings): boolean {
  return used.has(stores) || "~lazy" in options && id !== undefined && usedIds.has(id);
}
