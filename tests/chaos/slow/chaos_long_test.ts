import { RUNTIMES, TRANSPORTS } from "../../harness/servers.ts";
import { announceSeed } from "../../harness/wait.ts";
import { chaos } from "../chaos.ts";

const seed = announceSeed("chaos");

const PLAN = { seed, actions: 1200, cuts: 25, kills: 2 };

/** To save time each transport gets one of these, by the seed. The soak has all of them in every run. */
const BESIDES = {
  deno: [{ fills: 1 }, { damage: true }, { sieges: 1 }],
  workerd: [{ fills: 1 }, { damage: true }, {}],
};

for (const runtime of RUNTIMES) {
  for (const [i, transport] of TRANSPORTS.entries()) {
    Deno.test(`nothing is lost or repeated through cuts, kills and bad neighbours [${runtime}, ${transport}]`, async () => {
      await chaos({ runtime, transport, ...PLAN, ...BESIDES[runtime][(seed + i) % TRANSPORTS.length] });
    });
  }
}
