// The one route whose replies may be cached. It looks at the URL alone: no header can change what it says.
import type { Definition } from "../app/definition.ts";
import { resolvePublic } from "../app/readable.ts";
import { badRequest } from "../common/errors.ts";
import { parsePosition } from "../hub/delivery/feeds/position.ts";
import type { Gateway } from "./gateway.ts";
import { preflight } from "./origin.ts";
import { errorResponse, jsonResponse } from "./responses.ts";

export const FOLLOW_PREFIX = "/_follow/";

/** The shortest time that makes a cache share a reply. Any longer, and new followers start further behind. */
const CACHED = "public, max-age=1";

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
    return withPublicHeaders(jsonResponse(await gateway.call(hub)("follow", key, after)), CACHED);
  } catch (error) {
    return withPublicHeaders(errorResponse(definition.expose(error, hub, "a request")), "no-store");
  }
}

function withPublicHeaders(response: Response, caching: string): Response {
  response.headers.set("Cache-Control", caching);
  response.headers.set("Access-Control-Allow-Origin", "*");
  response.headers.set("X-Content-Type-Options", "nosniff");
  return response;
}
