/**
 * Stores fetched while rendering on the server, handed to the client in the page.
 *
 * @module
 */
import type { UplinkError } from "../protocol/errors.ts";
import { randomId } from "../protocol/ids.ts";
import { canonicalKey } from "../protocol/keys.ts";
import { type Range, toExtent, windowKey } from "../protocol/lists.ts";
import { share } from "../protocol/patch.ts";
import type { Key, KeyIn, Shaped } from "../protocol/shape.ts";
import { checkOptions } from "./common/check_options.ts";
import type { Plugin } from "./core/plugin.ts";
import { hubOf, isAnothers, setUsed, wasUsed } from "./ssr/preload_use.ts";
import { preloadedValues } from "./ssr/hydration.ts";
import { readSeparately } from "./ssr/backcompat.ts";
import { isRefusal, type Session } from "./core/session.ts";
import { type Preloaded, restore } from "./ssr/snapshot.ts";
import type { Uplink } from "./core/uplink.ts";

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
  // What the server says of the user takes the place of what the client was told.
  const { user } = endpoint.options;
  const label = { id: randomId(8), hub: hubOf(endpoint.options), ...user !== undefined && { user } };
  try {
    const [preloaded] = await endpoint.json("/_read", { method: "POST", body: JSON.stringify(names) });
    return { ...label, ...preloaded as Preloaded };
  } catch (error) {
    // If it is a key that was not found, reading it alone says so again.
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
    transport(next, session) {
      // Not before it connects: React may throw a client away, and a server may render one preload often.
      session.lifecycle.on("connecting", () => setUsed(preloaded));
      if (isAnothers(preloaded, session.endpoint.options)) return next;
      if (!wasUsed(preloaded, session.endpoint.options)) restore(session, preloaded);
      keepForHydration(preloaded, session);
      return next;
    },
    // One that comes while its client is running is not needed now, and would be old for the next client.
    "~rendered"({ endpoint }) {
      if (preloaded.hub !== undefined && !isAnothers(preloaded, endpoint.options)) setUsed(preloaded);
    },
  };
}

/** Also for a preload that was used: React reads these only where the HTML already shows them. */
function keepForHydration({ stores, user: reader }: Preloaded, session: Session): void {
  const values = new Map<string, unknown>();
  for (const key in stores) {
    values.set(key, session.stores.copies.get(key)?.shown ?? share(undefined, stores[key].value));
  }
  preloadedValues.set(session, values);
  // A part of the page that hydrates late must not show what the client may no longer read.
  let user: string | null | undefined = reader ?? undefined;
  session.wire.on("message", (message) => {
    if (message.type === "error" && message.key) values.delete(message.key);
    if (message.type !== "handshake-ack") return;
    if (user !== undefined && user !== message.user) values.clear();
    user = message.user;
  });
  session.lifecycle.on("close", (reason) => session.ended && isRefusal(reason) && values.clear());
}

/** JSON that is safe inside `<script type="application/json">`, whatever its strings hold. */
export function embed(preloaded: Preloaded): string {
  return JSON.stringify(preloaded)
    .replace(
      /[<>&\u2028\u2029]/g,
      (character) => "\\u" + character.charCodeAt(0).toString(16).padStart(4, "0"),
    );
}
