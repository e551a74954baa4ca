// The one route whose replies may be cached. It looks at the URL alone: no header can change what it says.
import { UplinkError } from "../../protocol/errors.ts";
import type { Definition } from "../app/definition.ts";
import { resolvePublic } from "../app/readable.ts";
import { badRequest, notFollowableYet } from "../common/errors.ts";
import { parsePosition } from "../hub/delivery/feeds/position.ts";
import type { Gateway } from "./gateway.ts";
import { preflight } from "./origin.ts";
import { errorResponse, jsonResponse } from "./responses.ts";

export const FOLLOW_PREFIX = "/_follow/";

export async function follow(
  definition: Definition,
  gateway: Gateway,
  request: Request,
  path: string,
): Promise<Response> {
  if (request.method === "OPTIONS") return withPublicHeaders(preflight(request), "no-store");
  const query = new URL(request.url).searchParams;
  const [hub, after] = [query.get("hub") ?? "default", query.get("after") ?? ""];
  try {
    if (request.method !== "GET" && request.method !== "HEAD") {
      throw badRequest("Use GET to follow a store. Actions are at their own names");
    }
    // The hub checks these too. Checking here keeps a bad request from waking it.
    definition.checkHub(hub);
    const { key } = resolvePublic(definition.forHub(hub), path.slice(FOLLOW_PREFIX.length - 1));
    parsePosition(after);
    const asked = performance.now();
    const reply = await gateway.call(hub)("follow", key, after).catch((error) => {
      throw lacksKey(error, key) ? notFollowableYet(key) : error;
    });
    return withPublicHeaders(jsonResponse(reply), cachingAfter(performance.now() - asked));
  } catch (error) {
    return withPublicHeaders(errorResponse(definition.expose(error, hub, "a request")), "no-store");
  }
}

/**
 * A reply is fresh for a second, the shortest time that makes a cache share it. Any longer, and new followers
 * start further behind. A cache may count a reply's age from the request (RFC 9111, 4.2.3), so the time that it
 * was held is added. Without `stale-if-error`, Cloudflare would hide a failing hub behind old replies for ever.
 */
function cachingAfter(heldMs: number): string {
  return `public, max-age=${1 + Math.round(heldMs / 1000)}, stale-if-error=0`;
}

/** @backcompat 0.2.0: its hub refuses for good a key that it lacks. Only the text tells that from a view's error. */
function lacksKey(error: unknown, key: string): boolean {
  const refusals = [`The app declares no store "${key}"`, `"${key}" is not public`];
  return error instanceof UplinkError && refusals.some((text) => error.message.startsWith(text));
}

function withPublicHeaders(response: Response, caching: string): Response {
  response.headers.set("Cache-Control", caching);
  response.headers.set("Access-Control-Allow-Origin", "*");
  response.headers.set("X-Content-Type-Options", "nosniff");
  return response;
}
