// The one route whose replies may be cached. It looks at the URL alone: no header can change what it says.
import type { Definition } from "../app/definition.ts";
import { resolvePublic } from "../app/readable.ts";
import { badRequest } from "../common/errors.ts";
import { parsePosition } from "../hub/delivery/feeds/position.ts";
import type { Gateway } from "./gateway.ts";
import { preflight } from "./origin.ts";
import { errorResponse, jsonResponse } from "./responses.ts";

export const FOLLOW_PREFIX = "/_follow/";

/** The least that makes a cache share one reply. Any longer, and newcomers would start further behind. */
const SHARED = "public, max-age=1";

export async function follow(
  definition: Definition,
  gateway: Gateway,
  request: Request,
  path: string,
): Promise<Response> {
  if (request.method === "OPTIONS") return forAnyone(preflight(request), "no-store");
  const query = new URL(request.url).searchParams;
  const [hub, after] = [query.get("hub") ?? "default", query.get("after") ?? ""];
  try {
    if (request.method !== "GET" && request.method !== "HEAD") {
      throw badRequest("Use GET to follow a store. Actions are at their own names");
    }
    // Here too, so that junk does not reach a hub.
    definition.checkHub(hub);
    const { key } = resolvePublic(definition.forHub(hub), path.slice(FOLLOW_PREFIX.length - 1));
    parsePosition(after);
    return forAnyone(jsonResponse(await gateway.call(hub)("follow", key, after)), SHARED);
  } catch (error) {
    return forAnyone(errorResponse(definition.expose(error, hub, "a request")), "no-store");
  }
}

function forAnyone(response: Response, caching: string): Response {
  response.headers.set("Cache-Control", caching);
  response.headers.set("Access-Control-Allow-Origin", "*");
  response.headers.set("X-Content-Type-Options", "nosniff");
  return response;
}
