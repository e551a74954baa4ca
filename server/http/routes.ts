import type { UplinkError } from "../../protocol/errors.ts";
import { getOwn } from "../../protocol/json.ts";
import type { Definition } from "../app/definition.ts";
import { badRequest, retryable } from "../common/errors.ts";
import { type Context, Hono } from "../deps.ts";
import { readJson, readText } from "./body.ts";
import type { Bridge } from "./bridge.ts";
import { eventStream, NO_LINK } from "./event_stream.ts";
import { follow, FOLLOW_PREFIX } from "./follow.ts";
import type { Gateway } from "./gateway.ts";
import { keyToRead } from "./list_query.ts";
import { mountable, pathBelowMount, type Routes } from "./mounting.ts";
import { admitOrigin, preflight } from "./origin.ts";
import { getStore, identify, postAction, readStores, type RequestContext } from "./plain.ts";
import { errorResponse, finish } from "./responses.ts";

/** Room for a link's id and the line breaks around a frame of the largest size. */
const SEND_OVERHEAD = 256;

export function createRoutes(definition: Definition, gateway: Gateway): Routes {
  return mountable(
    new Hono().all("/*", (c) => {
      const path = pathBelowMount(c);
      if (path.startsWith(FOLLOW_PREFIX)) return follow(definition, gateway, c.req.raw, path);
      return admit(definition, gateway, c, (context) => route(gateway, context, c.req.raw, path));
    }),
  );
}

export function createBridgeRoutes(definition: Definition, gateway: Gateway, bridges: Bridge[]): Routes {
  const routes = new Hono();
  bridges.forEach((bridge, index) => {
    for (const path of bridge.paths) {
      routes.all(path, async (c, next) => {
        if (await bridge.claims?.(c.req.raw, definition) === false) return await next();
        return admit(definition, gateway, c, (context) => gateway.bridge(index, c.req.raw, context));
      });
    }
  });
  return mountable(routes);
}

/** What all requests share: the origin check, CORS, the choice of hub, and errors as JSON. */
async function admit(
  definition: Definition,
  gateway: Gateway,
  c: Context,
  respond: (context: RequestContext) => Promise<Response>,
): Promise<Response> {
  const request = c.req.raw;
  const hub = c.req.query("hub") ?? "default";
  let cors = {};
  try {
    const admission = admitOrigin(definition, request);
    cors = admission.cors;
    if (request.method === "OPTIONS") return finish(preflight(request), cors);
    definition.checkHub(hub);
    const context = {
      definition: definition.forHub(hub),
      hub,
      env: gateway.env,
      clock: gateway.clock,
      head: admission.head,
      call: gateway.call(hub),
    };
    return finish(await respond(context), cors);
  } catch (error) {
    return finish(errorResponse(definition.expose(error, hub, "a request")), cors);
  }
}

async function route(
  gateway: Gateway,
  context: RequestContext,
  request: Request,
  path: string,
): Promise<Response> {
  const { definition: { limits }, hub, head, call } = context;
  const method = request.method === "HEAD" ? "GET" : request.method;
  switch (`${method} ${path}`) {
    case "GET /_socket":
      if (request.method === "GET" && isUpgrade(request)) return gateway.upgrade(hub, request, head);
      throw badRequest("This address takes a WebSocket upgrade");
    case "GET /_sse":
      return request.method === "HEAD" ? new Response() : eventStream(gateway, hub, limits.heartbeatMs);
    case "POST /_poll": {
      const [id, received] = (await readText(request, SEND_OVERHEAD)).split("\n");
      const frames = await call("poll", id, Number(received));
      if (frames.length === 0) throw linkEnded();
      return new Response(frames.join("\n"));
    }
    case "POST /_send": {
      const [id, ...frames] = (await readText(request, limits.messageBytes + SEND_OVERHEAD)).split("\n");
      if (id === NO_LINK || !await call("send", id, frames.filter(Boolean), head)) throw linkEnded();
      return new Response(null, { status: 204 });
    }
    case "POST /_read": {
      const user = await identify(context);
      return readStores(context, await readJson(request, limits), user);
    }
    case "POST /_leave": {
      const body = await readJson(request, limits);
      const [session, guid] = [getOwn(body, "session"), getOwn(body, "guid")];
      if (typeof session !== "string" || typeof guid !== "string") {
        throw badRequest('The body must have the "session" and its "guid"');
      }
      await call("leave", session, guid);
      return new Response(null, { status: 204 });
    }
  }
  if (method === "GET") {
    const { definition } = context;
    // Only a caller who has been authenticated may learn what is wrong with the name.
    if (definition.find(definition.stores, path)?.rule.public) return getStore(context, path, undefined);
    const user = await identify(context);
    return getStore(context, keyToRead(definition, path, request.url), user);
  }
  if (method === "POST") {
    const user = await identify(context);
    return postAction(context, path, await readJson(request, limits), user);
  }
  const refusal = errorResponse({
    code: "bad_request",
    message: "Use GET for a store, or POST for an action",
  });
  return new Response(refusal.body, { status: 405, headers: [...refusal.headers, ["Allow", "GET, POST"]] });
}

export function isUpgrade({ headers }: Request): boolean {
  return headers.get("Upgrade")?.toLowerCase() === "websocket";
}

function linkEnded(): UplinkError {
  return retryable("closed", "The link has ended. Connect again");
}
