// `deno task bench [scenario…]`. docs/performance.md gives the method.
import { existsSync } from "node:fs";
import { parseArgs } from "node:util";
import { run } from "../scripts/processes.ts";
import { PEERS } from "./contenders.ts";
import { percentile } from "./measure.ts";
import { chart, report } from "./report.ts";
import { type Medians, SCENARIOS } from "./scenarios.ts";

const { values, positionals } = parseArgs({
  args: Deno.args,
  allowPositionals: true,
  options: { rounds: { type: "string", default: "3" }, chart: { type: "string" } },
});
if (
  Deno.build.os !== "linux" || positionals.some((name) => !SCENARIOS[name]) || !(Number(values.rounds) >= 1)
) {
  console.error(
    `On Linux: deno task bench [--rounds N] [--chart FILE.svg] [${Object.keys(SCENARIOS).join(" ")}]`,
  );
  Deno.exit(2);
}
if (!existsSync(`${PEERS}/node_modules`)) {
  await run(["npm", "install", "--no-audit", "--no-fund"], { cwd: PEERS });
}

for (const name of positionals.length > 0 ? positionals : Object.keys(SCENARIOS)) {
  const scenario = SCENARIOS[name];
  const rounds: Medians[] = [];
  // Each round runs every row in turn, so that a noisy minute falls on all alike.
  while (rounds.length < Number(values.rounds)) {
    const round: Medians = {};
    for (const [row, measure] of Object.entries(scenario.rows)) {
      round[row] = await measure() as Medians[string];
    }
    rounds.push(round);
    console.error(`${name}: round ${rounds.length} of ${values.rounds}`);
  }
  const medians = structuredClone(rounds[0]);
  for (const [row, figures] of Object.entries(medians)) {
    for (const figure in figures) {
      figures[figure] = percentile(rounds.map((round) => round[row][figure]), 0.5);
    }
  }
  console.log(report(scenario, medians));
  if (name === "busy" && values.chart) await Deno.writeTextFile(values.chart, chart(scenario, medians));
}
Deno.exit();
