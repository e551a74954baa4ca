// The board on Deno: `deno task dev`.
import { createUplink } from "../../server/deno/mod.ts";
import { app } from "./app.ts";
import { serve } from "./serve.ts";
import { createSite } from "./site.ts";

const uplink = createUplink(app, { dataDir: Deno.env.get("DATA_DIR") ?? "./data" });
await serve(createSite(uplink), uplink);
