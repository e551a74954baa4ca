import { env } from "cloudflare:workers";
import { createUplink } from "../../../server/cloudflare/mod.ts";
import { createApp, createDataSite } from "./app.ts";
import { moveAlarms, setClockBack } from "./clock.ts";

const config = JSON.parse(env.CONFIG);
setClockBack(config.lag);
const uplink = createUplink(createApp(config), { binding: "UPLINK" });

export class UplinkHub extends uplink.DurableObject {
  constructor(state, env) {
    moveAlarms(state.storage, config.lag);
    super(state, env);
  }

  runSql(query) {
    return this.ctx.storage.sql.exec(query.replaceAll(":hub", "0")).toArray();
  }
}

export default createDataSite(uplink, (hub, query) => env.UPLINK.getByName(hub).runSql(query));
