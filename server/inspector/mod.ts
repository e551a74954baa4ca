/**
 * A page that shows a hub's data, sessions, commits and schedule, live, and dispatches actions.
 *
 * @module
 */
import { UplinkError } from "../../protocol/errors.ts";
import { randomId } from "../../protocol/ids.ts";
import { getOwn } from "../../protocol/json.ts";
import type { Shaped } from "../../protocol/shape.ts";
import { badDefinition } from "../common/errors.ts";
import { Hono } from "../deps.ts";
import { readJson } from "../http/body.ts";
import { mountable, type Routes } from "../http/mounting.ts";
import { errorResponse, finish, jsonResponse } from "../http/responses.ts";
import { internalsOf, type UplinkServer } from "../http/server.ts";
import { answer } from "./answers.ts";
import { renderPage } from "./page/html.ts";

/** The options of {@link inspector}. */
export interface InspectorOptions {
  /** Decides each request, and which hubs are listed. Whoever passes sees all of that hub, and can act as anyone. */
  allow(access: { request: Request; hub: string }): boolean | Promise<boolean>;
}

/**
 * The inspector's routes. `?hub=NAME` picks the hub.
 *
 * ```ts
 * declare function isAdmin(request: Request): boolean;
 * new Hono().route("/inspector", inspector(uplink, { allow: ({ request }) => isAdmin(request) }));
 * ```
 */
export function inspector<A extends Shaped>(uplink: UplinkServer<A>, options: InspectorOptions): Routes {
  if (typeof options?.allow !== "function") {
    throw badDefinition("The inspector shows everything, so it needs an `allow` function");
  }
  const { definition, callTo } = internalsOf(uplink);

  const respond = async (request: Request, hub: string): Promise<Response> => {
    const allows = async (hub: string): Promise<boolean> => await options.allow({ request, hub }) === true;
    if (!await allows(hub)) throw new UplinkError("forbidden", "The inspector is closed");
    if (request.method !== "POST") {
      const nonce = randomId();
      const policy = `default-src 'none'; script-src 'nonce-${nonce}'; style-src 'nonce-${nonce}'; ` +
        "connect-src 'self'; img-src data:; frame-ancestors 'none'";
      const headers = { "Content-Type": "text/html; charset=utf-8", "Content-Security-Policy": policy };
      const hasHub = new URL(request.url).searchParams.has("hub") || !!definition.hubs.match(hub);
      return new Response(renderPage(nonce, hasHub), { headers });
    }
    // No other site can make a browser send this header, so none can use an admin's cookies.
    if (!request.headers.has("Uplink-Inspector")) {
      throw new UplinkError("forbidden", "Use the inspector's page");
    }
    const body = await readJson(request, definition.limits);
    const call = callTo(hub);
    // @backcompat 0.1.0: its requests have no `ask`, but either an `action` or nothing.
    const question = getOwn(body, "ask") ?? (getOwn(body, "action") === undefined ? undefined : "dispatch");
    if (question === undefined) return jsonResponse(JSON.stringify(await call("inspect")));
    if (question !== "export") {
      return jsonResponse(
        await answer(question, { body, call, hubs: (query) => uplink.hubs(query), allows }),
      );
    }
    // Fail now if the hub cannot be reached, as an error can only cut a stream short.
    await call("stats");
    return new Response(uplink.hub(hub).export(), {
      headers: { "Content-Type": "application/octet-stream" },
    });
  };

  const routes = new Hono().on(["GET", "POST"], "/", async (c) => {
    const hub = c.req.query("hub") ?? "default";
    const failed = (error: unknown): Response =>
      errorResponse(definition.expose(error, hub, "the inspector"));
    return finish(await respond(c.req.raw, hub).catch(failed), {});
  });
  return mountable(routes);
}
