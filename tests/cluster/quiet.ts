// Hubs in which no client acts, so that nothing but the cluster itself can bring them back.
import assert from "node:assert/strict";
import { follow, Scene } from "../harness/suite.ts";
import { becomes, sleep, until } from "../harness/wait.ts";
import { PATIENCE_MS } from "./cluster.ts";

/** An object's memory is dropped after 10 idle seconds. */
const IDLE_MS = 13_000;

/** Starts a timer on `node` that calls another hub. Resolves to a check that it still runs, which ends it. */
export async function startTimer(cluster, node) {
  const [sleeper, witness] = [new Scene(cluster), new Scene(cluster)];
  assert.equal(await cluster.ownerOf(sleeper.hub, node), node);
  await sleeper.host.schedule("/ping", null, { key: "timer", every: 1000, hub: witness.hub });
  return async () => {
    // Only the witness is asked, as a request would give the sleeper an owner.
    const ticks = async () => (await witness.host.get("/ping")).counter;
    const before = await ticks();
    await until(async () => (await sleep(200), await ticks() >= before + 2), PATIENCE_MS);
    assert.equal(await sleeper.host.cancel("timer"), true);
  };
}

/** A hub hibernates with clients on every node, and reaches them again over the same connections. */
export async function hibernate(cluster) {
  await using scene = new Scene(cluster);
  const owner = await cluster.ownerOf(scene.hub);
  const urlOf = ({ port }) => `http://127.0.0.1:${port}/uplink`;
  const clients = cluster.nodes.flatMap((node) =>
    ["ws", "sse"].map((transport) => scene.client({ url: urlOf(node), transports: [transport] }))
  );
  await Promise.all(clients.map((client) => follow(client, "/ping")));
  const { host } = new Scene({ url: urlOf(owner) }, "ws", scene.hub);
  const wakes = async () => (await host.observed("wakes")).length;
  const before = await wakes();
  let counter = 0;
  await until(async () => {
    await sleep(IDLE_MS);
    counter = await clients[0].dispatch("/ping");
    return await wakes() > before;
  }, PATIENCE_MS);
  for (const client of clients) {
    await becomes(() => client.get("/ping"), { counter });
    assert.deepEqual(client.saw("close"), []);
  }
}
