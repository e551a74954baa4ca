/**
 * Stores fetched while rendering on the server, handed to the client in the page.
 *
 * @module
 */
import type { UplinkError } from "../protocol/errors.ts";
import { randomId } from "../protocol/ids.ts";
import { canonicalKey } from "../protocol/keys.ts";
import { type Range, toExtent, windowKey } from "../protocol/lists.ts";
import type { Key, KeyIn, Shaped } from "../protocol/shape.ts";
import { checkOptions } from "./common/check_options.ts";
import type { Plugin } from "./core/plugin.ts";
import { hubOf } from "./core/scope.ts";
import type { Uplink } from "./core/uplink.ts";
import { readSeparately } from "./ssr/backcompat.ts";
import { keepForHydration } from "./ssr/hydration.ts";
import { isForAnother, setUsed, wasUsed } from "./ssr/preload_use.ts";
import { type Preloaded, restore } from "./ssr/snapshot.ts";

export type { Preloaded };

const PRELOAD_KINDS = { preloaded: "object", epoch: "string", stores: "object" };

/**
 * Fetches stores and windows over HTTP, all as of one commit, for {@link startWith}. It opens no connection.
 *
 * ```ts
 * const preloaded = await preload(client, ["/ping", ["/messages", { last: 50 }]]);
 * ```
 */
export async function preload<A extends Shaped, K extends KeyIn<A, "stores"> = KeyIn<A, "stores">>(
  client: Uplink<A>,
  keys: (Key<A, "stores", K> | readonly [list: KeyIn<A, "lists">, range: Range])[],
): Promise<Preloaded> {
  checkOptions({ keys: keys ?? null }, { keys: "array" });
  const { endpoint } = client["~session"];
  const toName = (key: string | readonly [string, Range]): string =>
    Array.isArray(key) ? windowKey(canonicalKey(key[0]), toExtent(key[1])) : canonicalKey(key as string);
  const names = [...new Set(keys.map(toName))];
  // @backcompat 0.2.0: its server does not name the user, so the client's option stands in.
  const { user } = endpoint.options;
  const label = { id: randomId(8), hub: hubOf(endpoint.options), ...user !== undefined && { user } };
  try {
    const [preloaded] = await endpoint.json("/_read", { method: "POST", body: JSON.stringify(names) });
    return { ...label, ...preloaded as Preloaded };
  } catch (error) {
    // @backcompat 0.1.0: `not_found` may mean the route. If it means a key, reading that key says so again.
    const hasWindow = keys.some((key) => typeof key !== "string");
    if ((error as UplinkError).code !== "not_found" || hasWindow) throw error;
    return { ...label, ...await readSeparately(endpoint, names) };
  }
}

/**
 * A plugin that gives a client these stores at once. When it connects it is sent only what has changed.
 * Each stays subscribed until its first subscriber has come and gone, so that none is older than the others.
 * A client starts without them if they are another hub's or user's, or if one has connected with them before.
 *
 * ```ts
 * const preloaded = JSON.parse(document.getElementById("preloaded")!.textContent!);
 * const client = new Uplink({ url: "/uplink", plugins: [startWith(preloaded)] });
 * ```
 */
export function startWith(preloaded: Preloaded): Plugin {
  const { epoch = null, stores = null } = preloaded ?? {};
  checkOptions({ preloaded: preloaded ?? null, epoch, stores }, PRELOAD_KINDS);
  return {
    "~install"(session) {
      // Not before it connects: React may throw a client away, and a server may render one preload often.
      session.lifecycle.on("connecting", () => setUsed(preloaded));
      if (isForAnother(preloaded, session.endpoint.options)) return;
      if (!wasUsed(preloaded, session.endpoint.options)) restore(session, preloaded);
      keepForHydration(preloaded, session);
    },
    // A preload that comes while its client is running is not needed now, and would be old for the next client.
    "~rendered"({ endpoint }) {
      if (preloaded.hub !== undefined && !isForAnother(preloaded, endpoint.options)) setUsed(preloaded);
    },
  };
}

/** JSON that is safe inside `<script type="application/json">`, whatever its strings hold. */
export function embed(preloaded: Preloaded): string {
  const escape = (character: string): string => "\\u" + character.charCodeAt(0).toString(16).padStart(4, "0");
  return JSON.stringify(preloaded).replace(/[<>&\u2028\u2029]/g, escape);
}
