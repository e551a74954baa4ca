// The board on Cloudflare. wrangler.toml builds the page and serves it as static assets.
import { createUplink } from "../../server/cloudflare/mod.ts";
import { app } from "./app.ts";
import { createSite } from "./site.ts";

const uplink = createUplink(app, { binding: "UPLINK" });

export class UplinkHub extends uplink.DurableObject {}
export default createSite(uplink);
