// On Cloudflare an SSE stream is one request with one CPU budget, so it is renewed before that is spent.
import assert from "node:assert/strict";
import { Uplink } from "../../../client.ts";
import { presence } from "../../../client/presence.ts";
import { shareAcrossTabs } from "../../../client/tabs/mod.ts";
import { follow, listen, roundTrip, suite } from "../../harness/suite.ts";
import { becomes, sleep, until } from "../../harness/wait.ts";
import * as released from "../../released/built/cb4b6e8/client.js";

const { onWorkerd } = suite({ hooks: true, limits: { streamFrames: 20, handshakeMs: 3000 } });

/** A client on SSE that counts its streams, and notes each break that its app would see. */
function streamer({ server, hub, cleanups }, kit, user, plugins = []) {
  const counter = { transport: (next) => (...args) => (client.streams++, next(...args)) };
  const options = { url: server.url, hub, transports: ["sse"], credentials: user, user, reconnect: () => 25 };
  const client = new kit.Uplink({ ...options, plugins: [...plugins, counter] });
  Object.assign(client, { streams: 0, breaks: [] });
  for (const event of ["close", "gap", "error"]) client.on(event, () => client.breaks.push(event));
  cleanups.push(() => client.close());
  kit.presence(client, "/here").set(user);
  return client;
}

const hooksOf = async ({ host }) => (await host.get("/list")).map((note) => note.split(" ")[0]);

onWorkerd("a stream is renewed with nothing lost, no hook run and no member missed", async (scene) => {
  const today = { Uplink, presence };
  const clients = [
    streamer(scene, today, "ada"),
    streamer(scene, today, "bob", [shareAcrossTabs()]),
    streamer(scene, released, "old"),
  ];
  const watcher = await scene.connected();
  const present = [];
  presence(watcher, "/here").subscribe((members) => present.push(members.length));
  const heard = await Promise.all(clients.map((client) => listen(client, "/chat")));
  const pings = await Promise.all(clients.map((client) => follow(client, "/ping")));
  await until(() => present.at(-1) === 3);
  const [hooks, since] = [await hooksOf(scene), present.length - 1];
  assert.deepEqual(hooks, Array(4).fill("connect"));

  const [sent, actions] = [[], []];
  while (clients.some((client) => client.streams < 2) || clients[0].streams < 4) {
    const n = sent.push(sent.length) - 1;
    actions.push(clients[n % 3].dispatch("/ping"));
    await watcher.dispatch("/emit", ["/chat", n]);
    await sleep(20);
    assert.ok(n < 2000, "The streams were not renewed");
  }
  await Promise.all(actions);
  await Promise.all([...clients, watcher].map(roundTrip));
  for (const events of heard) assert.deepEqual(events, sent);
  for (const values of pings) assert.equal(values.at(-1).counter, sent.length);
  assert.deepEqual(await hooksOf(scene), hooks);
  assert.deepEqual(new Set(present.slice(since)), new Set([3]));
  assert.deepEqual(clients.map(({ breaks }) => [...new Set(breaks)]), [[], [], ["close"]]);
});

onWorkerd("a value larger than a stream's budget gets through", async (scene) => {
  await scene.host.dispatch("/fill", ["/any/big", 600_000]);
  const client = streamer(scene, { Uplink, presence }, "ada");
  assert.equal((await follow(client, "/any/big"))[0].text.length, 600_000);
  await until(() => client.streams === 2);
  await roundTrip(client);
  assert.deepEqual([client.streams, client.breaks], [2, []]);
});

onWorkerd("a client that does not come back from a renewal goes offline", async (scene) => {
  await scene.host.dispatch("/fill", ["/any/big", 200_000]);
  const client = new released.Uplink({
    url: scene.server.url,
    hub: scene.hub,
    transports: ["sse"],
    reconnect: () => 60_000,
  });
  scene.cleanups.push(() => client.close());
  await follow(client, "/any/big");
  await becomes(() => hooksOf(scene), ["connect", "disconnect"]);
});
