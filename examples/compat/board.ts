// The board, open to every other library's clients too: `deno task compat`.
import { Hono } from "hono";
import { createUplink } from "../../server/deno/mod.ts";
import { app } from "../board/app.ts";
import { serve } from "../board/serve.ts";
import { createSite } from "../board/site.ts";
import { bridges } from "./bridges.ts";

const uplink = createUplink(app, { dataDir: Deno.env.get("DATA_DIR") ?? "./data", bridges });
await serve(new Hono().route("/", uplink.bridgeRoutes).route("/", createSite(uplink)), uplink);
