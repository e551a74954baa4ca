// What a client with an unanswered action makes of silence. The waits are real, so the cases run side by side.
import assert from "node:assert/strict";
import { shareAcrossTabs } from "../../../client/tabs/mod.ts";
import { RUNTIMES, Server, TRANSPORTS } from "../../harness/servers.ts";
import { roundTrip, Scene } from "../../harness/suite.ts";
import { sleep, until } from "../../harness/wait.ts";

/** Longer than it takes to give up a dead link. */
const LONG_MS = 9500;

async function behindProxy({ proxy, connected }, transport) {
  const network = await proxy();
  return [await connected({ url: network.url, transports: [transport] }), network];
}

async function twoTabs({ proxy, connected }) {
  const network = await proxy();
  const tab = () => connected({ url: network.url, user: null, plugins: [shareAcrossTabs()] });
  const tabs = [await tab(), await tab()];
  assert.equal(network.downlinks.length, 1);
  return [...tabs, network];
}

const keptItsLink = (...clients) => assert.deepEqual(clients.flatMap((client) => client.saw("close")), []);

async function download(client, network) {
  network.rate = 50_000;
  client.subscribeTo("/any/big", () => {});
  await until(() => network.bytesDown > 20_000);
}

/** Nothing of it arrives until the end, which to the client is the same as a slow link. */
function upload(client, network) {
  setTimeout(network.stall(["client"]), LONG_MS);
  return client.dispatch("/set", { "/any/up": "x".repeat(200_000) });
}

const ON_EACH_TRANSPORT = {
  async deadLink(scene, transport) {
    const [ada, network] = await behindProxy(scene, transport);
    network.stall();
    const result = ada.dispatch("/echo", "through");
    // Heartbeats alone would take over a minute.
    await until(() => ada.saw("close").length);
    network.cut();
    assert.equal(await result, "through");
  },
  async idleClientDoesNotProbe(scene, transport) {
    const [ada, network] = await behindProxy(scene, transport);
    await roundTrip(ada);
    network.stall();
    await sleep(LONG_MS);
    keptItsLink(ada);
  },
  async slowPrepare({ connected }, transport) {
    const ada = await connected({ transports: [transport] });
    await ada.dispatch("/gated", transport);
    keptItsLink(ada);
  },
  async largeDownload(scene, transport) {
    const [ada, network] = await behindProxy(scene, transport);
    await download(ada, network);
    await roundTrip(ada);
    keptItsLink(ada);
  },
  async largeUpload(scene, transport) {
    const [ada, network] = await behindProxy(scene, transport);
    await upload(ada, network);
    keptItsLink(ada);
  },
};

const ON_ONE_TRANSPORT = {
  async frozenPage({ server, hub, cleanups }) {
    const worker = new Worker(import.meta.resolve("../fixture/frozen_client.ts"), { type: "module" });
    cleanups.push(() => worker.terminate());
    worker.postMessage({ options: { url: server.url, hub, transports: ["ws"] }, freezeMs: 7000 });
    const { data } = await new Promise((resolve) => worker.onmessage = resolve);
    assert.deepEqual(data, ["open", "thawed"]);
  },
  async anotherTabsDownload(scene) {
    const [busy, other, network] = await twoTabs(scene);
    await download(busy, network);
    await roundTrip(other);
    keptItsLink(busy, other);
  },
  async anotherTabsUpload(scene) {
    const [busy, other, network] = await twoTabs(scene);
    await Promise.all([upload(busy, network), sleep(100).then(() => roundTrip(other))]);
    keptItsLink(busy, other);
  },
  async deadSharedLink(scene) {
    const [, follower, network] = await twoTabs(scene);
    network.stall();
    await roundTrip(follower);
    assert.equal(follower.saw("close").length, 1);
  },
};

async function playAll(scene) {
  await scene.host.dispatch("/fill", ["/any/big", 520_000]);
  const named = (name, work) =>
    work.catch((cause) => Promise.reject(new Error(`${name} [${scene.runtime}]`, { cause })));
  await Promise.all([
    ...Object.entries(ON_EACH_TRANSPORT).flatMap(([name, run]) =>
      TRANSPORTS.map((transport) => named(`${name} on ${transport}`, run(scene, transport)))
    ),
    ...Object.entries(ON_ONE_TRANSPORT).map(([name, run]) => named(name, run(scene))),
    sleep(LONG_MS + 1500).then(() => scene.host.set("/any/gate", true)),
  ]);
}

Deno.test("an unanswered action finds a dead link early, and takes nothing else for one", async () => {
  await using stack = new AsyncDisposableStack();
  const scenes = [];
  for (const runtime of RUNTIMES) {
    const server = stack.adopt(await new Server(runtime).start(), (server) => server.remove());
    scenes.push(stack.use(new Scene(server)));
  }
  await Promise.all(scenes.map((scene) => scene.play(playAll)));
});
