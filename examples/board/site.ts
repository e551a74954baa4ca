import { Hono } from "hono";
import type { UplinkServer } from "../../mod.ts";
import { inspector } from "../../server/inspector/mod.ts";
import type { app } from "./app.ts";

/** The routes that both hosts serve. */
export function createSite(uplink: UplinkServer<typeof app>): Hono {
  // Enough for a demo that listens on loopback. A real app checks who is signed in.
  const allow = ({ request }: { request: Request }): boolean => new URL(request.url).hostname === "127.0.0.1";
  return new Hono().route("/uplink", uplink.routes).route("/inspector", inspector(uplink, { allow }));
}
