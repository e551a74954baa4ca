// The chaos test on three workerd nodes: `deno task soak:cluster [FAULT…]`, or `--measure[=SECONDS]` for speed.
import { exitOnSignals } from "../../scripts/cluster/cluster.ts";
import { TRANSPORTS } from "../harness/servers.ts";
import { announceSeed } from "../harness/wait.ts";
import { TestCluster } from "./cluster.ts";
import { FAULTS } from "./faults.ts";
import { measure } from "./measure.ts";
import { trial } from "./trial.ts";

const NODES = 3;

async function soak(names) {
  const seed = announceSeed("cluster");
  await using cluster = new TestCluster();
  await cluster.proxyBucket();
  await cluster.start(NODES);
  const stalls = {};
  for (const [i, name] of names.entries()) {
    while (cluster.nodes.length > NODES) await cluster.nodes[0].process.stop("SIGTERM");
    await cluster.growTo(NODES);
    const [{ nodes }, started] = [cluster, Date.now()];
    const transport = TRANSPORTS[(seed + i) % TRANSPORTS.length];
    try {
      stalls[name] = await trial(cluster, FAULTS[name], { transport, seed: seed + i, actions: 600, cuts: 4 });
    } catch (error) {
      for (const node of new Set([...nodes, ...cluster.nodes])) {
        console.error(`${node.name}:\n${node.process.output.slice(-3000)}`);
      }
      throw new Error(`${name} failed, with writers on ${transport}`, { cause: error });
    }
    const ended = nodes.filter(({ process }) => process.ended).length;
    const seconds = Math.round((Date.now() - started) / 1000);
    console.log(
      `${name}: nothing lost or doubled (writers on ${transport}, nodes ended: ${ended}, ${seconds} s)`,
    );
  }
  console.log(
    "The longest wait in seconds: for an answer on each transport, and for an update when only watching",
  );
  console.table(stalls);
}

exitOnSignals();
const measuring = /^--measure(?:=([1-9]\d?))?$/.exec(Deno.args.join(" "));
if (measuring) {
  const seconds = Number(measuring[1] ?? 10);
  console.log("Actions a second");
  console.table({ "1 node": await measure(1, seconds), "3 nodes": await measure(NODES, seconds) });
} else if (Deno.args.every((name) => Object.hasOwn(FAULTS, name))) {
  await soak(Deno.args.length > 0 ? Deno.args : Object.keys(FAULTS));
} else {
  console.error(`Give --measure[=SECONDS], or some of: ${Object.keys(FAULTS).join(" ")}`);
  Deno.exit(2);
}
Deno.exit();
