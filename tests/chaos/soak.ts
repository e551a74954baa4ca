// The chaos test at length: `deno task soak`.
import { RUNTIMES, TRANSPORTS } from "../harness/servers.ts";
import { announceSeed } from "../harness/wait.ts";
import { chaos } from "./chaos.ts";

const PLAN = { actions: 20_000, cuts: 200, kills: 4, fills: 4, damage: true, sieges: 3 };

const seed = announceSeed("soak");
const results = {};
for (const runtime of RUNTIMES) {
  for (const transport of TRANSPORTS) {
    const started = Date.now();
    const done = await chaos({ runtime, transport, seed, ...PLAN });
    results[`${runtime}, ${transport}`] = { ...done, seconds: Math.round((Date.now() - started) / 1000) };
  }
}
console.table(results);
Deno.exit();
