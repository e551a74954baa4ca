import { UplinkError } from "../../protocol/errors.ts";
import type { Endpoint } from "../connection/endpoint.ts";
import { isLazy, type Settings } from "../connection/settings.ts";

/** A name that clients of the same server, hub and user have in common, and no others. */
export function scopeOf({ endpoint }: { endpoint: Endpoint }, plugin: string): string {
  const { user } = endpoint.options;
  // Stored data is found by this text, in which a server at the root has a slash.
  const address = endpoint.url("").replace(/^\w+:\/\/[^/?]*(?=\?|$)/, "$&/");
  if (user !== undefined) return JSON.stringify([address, user]);
  const fix = "Give the client a `user` option: the user's id, or null for a guest";
  throw new UplinkError("bad_definition", `${plugin} must know who the user is. ${fix}`);
}

/** Whether a binding has made this client outside a page, with an address that only a page could complete. */
export function isServerRender({ endpoint: { options } }: { endpoint: Endpoint }): boolean {
  return isLazy(options) && !globalThis.location && !/^\w+:/.test(`${options.url}`);
}

export function hubOf({ url, hub }: Settings): string {
  // A page that is rendered on the server may have a relative address, and no location.
  return `${hub ?? new URL(url, "http://localhost").searchParams.get("hub") ?? "default"}`;
}
