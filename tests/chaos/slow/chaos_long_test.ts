import { RUNTIMES, TRANSPORTS } from "../../harness/servers.ts";
import { announceSeed } from "../../harness/wait.ts";
import { chaos } from "../chaos.ts";

const seed = announceSeed("chaos");

for (const runtime of RUNTIMES) {
  for (const transport of TRANSPORTS) {
    Deno.test(`nothing is lost or repeated through cuts, stalls and kills [${runtime}, ${transport}]`, async () => {
      await chaos({ runtime, transport, seed, actions: 1200, cuts: 25, kills: 2 });
    });
  }
}
