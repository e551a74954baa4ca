import { Hono } from "hono";
import { createUplink } from "../../server/deno/mod.ts";
import { app } from "./app.ts";
import { serve } from "./serve.ts";

const uplink = createUplink(app, { dataDir: Deno.env.get("DATA_DIR")! });
serve(new Hono().route("/uplink", uplink.routes).fetch);
