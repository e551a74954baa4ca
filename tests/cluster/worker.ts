// The fixture's Worker, which can also say which node a hub is on.
import { env } from "cloudflare:workers";
import site, { UplinkHub as FixtureHub } from "../fixture/worker.ts";

// A node runs the Worker and its objects in one isolate, so this names the node.
let id;
const nodeId = () => id ??= crypto.randomUUID();

export class UplinkHub extends FixtureHub {
  nodeId() {
    return nodeId();
  }
}

export default site
  .get("/node", (c) => c.text(nodeId()))
  .get("/owner", async (c) => c.text(await env.UPLINK.getByName(c.req.query("hub")).nodeId()));
