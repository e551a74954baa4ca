import assert from "node:assert/strict";
import { Scene } from "../harness/suite.ts";
import { PATIENCE_MS, TestCluster } from "./cluster.ts";

const LOADS = [
  { hubs: 1, clients: 1, inFlight: 1 },
  { hubs: 1, clients: 6, inFlight: 32 },
  { hubs: 6, clients: 6, inFlight: 32 },
];

/** Answered actions a second, for each load on a new cluster of `size` nodes. */
export async function measure(size, seconds) {
  await using cluster = await new TestCluster().start(size);
  const rates = {};
  for (const load of LOADS) {
    // The first second warms the code up.
    await rateOf(cluster, load, 1);
    rates[`hubs ${load.hubs}, in flight ${load.clients} × ${load.inFlight}`] = await rateOf(
      cluster,
      load,
      seconds,
    );
  }
  return rates;
}

async function rateOf(cluster, { hubs, clients, inFlight }, seconds) {
  await using stack = new AsyncDisposableStack();
  const scenes = Array.from({ length: hubs }, () => stack.use(new Scene(cluster)));
  const { nodes } = cluster;
  for (const [i, { hub }] of scenes.entries()) await cluster.ownerOf(hub, nodes[i % nodes.length]);
  // Straight to the nodes, or the figure would be the demo balancer's. With several, most actions cross to another.
  const connected = await Promise.all(Array.from({ length: clients }, (_, i) => {
    const { port } = nodes[(i + 1) % nodes.length];
    return scenes[i % hubs].connected({ url: `http://127.0.0.1:${port}/uplink` });
  }));

  let answered = 0;
  const started = performance.now();
  await Promise.all(connected.flatMap((client) =>
    Array.from({ length: inFlight }, async () => {
      for (; performance.now() < started + 1000 * seconds; answered++) {
        await client.dispatch("/ping", undefined, { timeout: PATIENCE_MS });
      }
    })
  ));
  const rate = Math.round(1000 * answered / (performance.now() - started));
  const values = await Promise.all(scenes.map(({ host }) => host.get("/ping")));
  assert.equal(values.reduce((sum, { counter }) => sum + counter, 0), answered);
  return rate;
}
