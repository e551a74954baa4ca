/**
 * Stores fetched while rendering on the server, handed to the client in the page.
 *
 * @module
 */
import type { Json } from "../protocol/json.ts";
import { canonicalKey } from "../protocol/keys.ts";
import type { KeyIn, Shaped } from "../protocol/shape.ts";
import type { Preloaded } from "./options.ts";
import type { Uplink } from "./uplink.ts";

/**
 * Fetches stores over HTTP. A client made with the result as its `preloaded` option has them at once,
 * and when it connects it is sent only what has changed since.
 */
export async function preload<A extends Shaped>(
  client: Uplink<A>,
  keys: KeyIn<A, "stores">[],
): Promise<Preloaded> {
  const replies = await Promise.all(keys.map((key) => client["~session"].endpoint.read(key)));
  const epochs = new Set(replies.map(([, headers]) => headers.get("Uplink-Epoch") ?? ""));
  const stores = replies.map(([value, headers], i) => {
    const version = Number(/\d+/.exec(headers.get("ETag") ?? "")?.[0] ?? -1);
    return [canonicalKey(keys[i]), { version, value: value as Json }];
  });
  // Versions from two databases cannot be trusted, and an epoch that matches none says so.
  return { epoch: epochs.size === 1 ? [...epochs][0] : "", stores: Object.fromEntries(stores) };
}

/** JSON that is safe inside `<script type="application/json">`, whatever its strings hold. */
export function embed(preloaded: Preloaded): string {
  return JSON.stringify(preloaded)
    .replace(
      /[<>&\u2028\u2029]/g,
      (character) => "\\u" + character.charCodeAt(0).toString(16).padStart(4, "0"),
    );
}
