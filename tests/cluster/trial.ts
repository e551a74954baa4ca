import assert from "node:assert/strict";
import { chaosOn } from "../chaos/chaos.ts";
import { TRANSPORTS } from "../harness/servers.ts";
import { follow, Scene } from "../harness/suite.ts";
import { becomes, until } from "../harness/wait.ts";
import { PATIENCE_MS } from "./cluster.ts";
import { Probe, Watcher } from "./probes.ts";
import { startTimer } from "./quiet.ts";

const longestOf = (clients) => Math.round(Math.max(...clients.map(({ longest }) => longest)) / 100) / 10;

/** The chaos test in a new hub, with one fault of the cluster. Returns the longest stalls, in seconds. */
export async function trial(cluster, fault, plan) {
  await using scene = new Scene(cluster);
  const owner = await cluster.ownerOf(scene.hub);
  const checkTimer = await startTimer(cluster, owner);
  const connect = async (transport) => {
    const client = scene.client({ transports: [transport], reconnect: undefined });
    await follow(client, "/ping");
    return client;
  };
  // The balancer deals connections out in turn, so each node gets a socket of each kind.
  const [probes, watchers] = [[], []];
  for (const transport of ["ws", "ws", ...TRANSPORTS]) {
    probes.push(new Probe(await connect(transport), transport));
  }
  for (const _ of cluster.nodes) watchers.push(new Watcher(await connect("ws")));
  const recovered = async (since = performance.now()) => {
    await until(() => probes.every((probe) => probe.answeredSince(since)), PATIENCE_MS);
    const counter = probes[0].answers.at(-1);
    await until(() => watchers.every(({ client }) => client.get("/ping").counter >= counter), PATIENCE_MS);
  };

  // The writers go on while the fault lasts.
  const over = Promise.withResolvers();
  const restart = () => over.resolve(fault({ cluster, owner, recovered }).then(() => recovered()));
  const settled = () => over.promise;
  const { runtime, port, url } = cluster;
  await Promise.all([
    chaosOn({ runtime, port, url, restart, settled }, {
      ...plan,
      hub: scene.hub,
      kills: 1,
      patience: PATIENCE_MS,
    }),
    over.promise,
  ]);
  await Promise.all(probes.map((probe) => probe.stop()));

  const answers = probes.flatMap((probe) => probe.answers).sort((a, b) => a - b);
  assert.deepEqual(answers, answers.map((_, i) => i + 1), "each probe's action ran exactly once");
  for (const { client } of [...probes, ...watchers]) {
    await becomes(() => client.get("/ping"), { counter: answers.length });
    assert.deepEqual(client.saw("gap"), []);
  }
  await checkTimer();

  const stalls = TRANSPORTS.map((
    name,
  ) => [name, longestOf(probes.filter(({ transport }) => transport === name))]);
  return { ...Object.fromEntries(stalls), watching: longestOf(watchers) };
}
