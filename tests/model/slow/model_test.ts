// Random mixes of all that a page does and all that happens to it, against a plain reference.
// `deno task model` is the long run. A seed repeats the steps, though not their timing.
import assert from "node:assert/strict";
import { ServerProcess } from "../../../scripts/server_process.ts";
import { announceSeed } from "../../harness/wait.ts";
import { scarce } from "../counts.ts";
import { Run } from "../run.ts";

const ROUNDS = Number(Deno.env.get("MODEL_ROUNDS") ?? 2);
/** Played only while chance has left too little of some kind. */
const SPARE_ROUNDS = 3;

for (const [runtime, entry] of [["deno", "tests/model/deno.ts"], ["workerd", "tests/model/worker.ts"]]) {
  Deno.test(`pages show only what the reference model allows [${runtime}]`, async () => {
    const first = announceSeed(`model on ${runtime}`);
    await using server = await new ServerProcess(runtime, { deploy: 0 }, { entry }).start();
    const total = {};
    for (let seed = first; seed < first + ROUNDS + SPARE_ROUNDS; seed++) {
      if (seed >= first + ROUNDS && !scarce(total, ROUNDS).length) break;
      const counts = await new Run(server, seed).play({ deploys: seed % 2 }).catch((error) => {
        console.log(`Failed with SEED=${seed}\n${server.process.output.slice(-2000)}`);
        throw error;
      });
      for (const name in counts) total[name] = (total[name] ?? 0) + counts[name];
    }
    console.log(total);
    const lacking = scarce(total, ROUNDS);
    assert.ok(!lacking.length, `too little happened to judge by: ${lacking}`);
  });
}
