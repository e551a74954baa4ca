import assert from "node:assert/strict";
import { UplinkError } from "../../../client.ts";
import { TRANSPORTS } from "../../harness/servers.ts";
import { follow, listen, roundTrip, suite } from "../../harness/suite.ts";
import { becomes, failsWith, sleep, until } from "../../harness/wait.ts";

const { everywhere, onEachRuntime, onDeno } = suite({ hooks: true });

onEachRuntime(
  "a proxy that refuses upgrades leads to SSE, which is remembered",
  async ({ connected, proxy }) => {
    const network = await proxy();
    network.refuseUpgrades = true;
    const ada = await connected({ url: network.url, transports: TRANSPORTS });
    network.cut();
    await becomes(() => ada.saw("open"), [["sse", false], ["sse", true]]);
    assert.deepEqual(ada.saw("connecting").flat(), ["ws", "sse", "sse"]);
  },
);

onEachRuntime("one that also buffers SSE leads to polling, and later the client moves up", async (scene) => {
  const network = await scene.proxy();
  network.refuseUpgrades = network.bufferStreams = true;
  const ada = await scene.connected({ url: network.url, transports: TRANSPORTS, connectTimeout: 1500 });
  assert.deepEqual(ada.saw("connecting").flat(), TRANSPORTS);
  const heard = await listen(ada, "/chat");
  const results = [];
  network.bufferStreams = false;
  ada.on("upgrade", () => network.refuseUpgrades = false);
  while (ada.transport !== "ws") {
    results.push(ada.dispatch("/entry", { writer: "ada", n: results.length + 1 }));
    await sleep(4);
  }
  const numbers = results.map((_, i) => i + 1);
  assert.deepEqual([await Promise.all(results), heard.map(({ n }) => n)], [numbers, numbers]);
  assert.deepEqual([ada.saw("upgrade").flat(), ada.saw("close")], [["sse", "ws"], []]);
  assert.deepEqual(await scene.host.get("/list"), ["connect guest new"], "the session never went offline");
  await becomes(async () => (await scene.host.stats()).connections, 1);
}, { together: true });

onDeno("a transport that the runtime lacks is skipped", async ({ connected }) => {
  const { WebSocket, EventSource } = globalThis;
  Object.assign(globalThis, { WebSocket: undefined, EventSource: undefined });
  try {
    assert.deepEqual((await connected({ transports: TRANSPORTS })).saw("connecting"), [["poll"]]);
  } finally {
    Object.assign(globalThis, { WebSocket, EventSource });
  }
});

everywhere("no URL holds a secret, and extra headers reach authenticate", async ({ client, proxy, hub }) => {
  const network = await proxy();
  const ada = client({ url: network.url, credentials: "ada" });
  assert.equal((await ada.dispatch("/whoami/x")).user, "ada");
  await ada.fetch("/users/ada");
  const bob = client({ url: network.url, request: { headers: { "X-User": "bob" } } });
  assert.equal((await bob.dispatch("/whoami/x")).user, "bob");
  await bob.fetch("/users/bob");
  for (const line of network.requests) {
    assert.match(line, new RegExp(`/uplink/(_\\w+|users/\\w+)\\?hub=${hub} `));
  }
});

onDeno(
  "the longest wait doubles from 2 s, and a short-lived connection does not reset them",
  async ({ client, proxy }) => {
    const network = await proxy();
    const ada = client({ url: network.url, reconnect: undefined });
    ada.on("open", () => network.cut());
    // Cuts each wait short, as a network that has come back does.
    ada.on(
      "waiting",
      (_, attempt) => attempt < 3 && queueMicrotask(() => dispatchEvent(new Event("online"))),
    );
    await until(() => ada.saw("waiting").length === 3);
    ada.saw("waiting").forEach(([delay, attempt], i) => {
      assert.equal(attempt, i + 1);
      const longest = [2000, 4000, 6000][i];
      assert.ok(delay >= longest / 10 && delay <= longest, `${delay}`);
    });
    assert.equal(ada.state, "waiting");
  },
);

everywhere("reconnect can refuse, and then the client stops and says why", async ({ client, proxy }) => {
  const network = await proxy();
  network.offline = true;
  const asked = [];
  const ada = client({ url: network.url, reconnect: (...args) => asked.push(args) < 3 && args[0] + 5 });
  await failsWith(ada.dispatch("/ping"), "network");
  assert.deepEqual([asked, ada.state], [[[0, 1], [5, 2], [10, 3]], "closed"]);
  assert.deepEqual(ada.saw("close").map(([reason]) => reason.code), ["network"]);
});

onDeno("credentials are asked for on each attempt, and may fail", async ({ client }) => {
  const answers = [() => Promise.reject(new Error("offline")), () => "early", () => "ada"];
  const ada = client({ credentials: () => answers.shift()() });
  assert.equal((await ada.dispatch("/whoami/x")).user, "ada");
  assert.deepEqual(ada.saw("error").map(([error]) => error.code), ["unauthorized", "not_yet"]);
  const signedOut = client({ credentials: () => Promise.reject(new UplinkError("signed_out", "Sign in")) });
  await failsWith(signedOut.dispatch("/ping"), "signed_out");
});

everywhere("coming online probes at once", async ({ connected, proxy }) => {
  const network = await proxy();
  const ada = await connected({ url: network.url, reconnect: () => 60_000, connectTimeout: 1500 });
  network.stall();
  dispatchEvent(new Event("online"));
  await until(() => ada.state === "waiting");
  network.cut();
  dispatchEvent(new Event("online"));
  await until(() => ada.state === "open");
});

onDeno("frames that were on their way do not answer the probe of coming online", async (scene) => {
  const held = [];
  let holding = false;
  const transport = (next) => (name, events) =>
    next(name, {
      ...events,
      onFrame: (frame) => holding ? held.push(() => events.onFrame(frame)) : events.onFrame(frame),
    });
  const network = await scene.proxy();
  const options = { url: network.url, reconnect: () => 60_000, connectTimeout: 1500 };
  const ada = scene.client({ ...options, plugins: [{ transport }] });
  const heard = await listen(ada, "/chat");
  holding = true;
  // A pong is no better proof than any other frame, as it may answer an earlier ping.
  dispatchEvent(new Event("online"));
  await until(() => held.length > 0);
  await scene.host.emit("/chat", "late");
  await until(() => held.length > 1);
  network.stall();
  dispatchEvent(new Event("online"));
  for (const deliver of held) deliver();
  await until(() => ada.state === "waiting");
  assert.deepEqual(heard, ["late"]);
});

onDeno(
  "a patch that does not fit fetches a snapshot, and its commit waits for it",
  async ({ client, host }) => {
    let spoil = false;
    const transport = (next) => (name, events) =>
      next(name, {
        ...events,
        onFrame: (frame) => events.onFrame(spoil ? frame.replace("/n", "/gone/n") : frame),
      });
    const ada = client({ plugins: [{ transport }] });
    const text = "x".repeat(200);
    await host.dispatch("/set", { "/any/a": { text, n: 1 }, "/any/b": 1 });
    await Promise.all([follow(ada, "/any/a"), follow(ada, "/any/b")]);
    const pairs = [];
    ada.subscribeTo("/any/b", (b) => pairs.push([ada.get("/any/a").n, b]));
    spoil = true;
    await ada.dispatch("/set", { "/any/a": { text, n: 2 }, "/any/b": 2 });
    assert.deepEqual([pairs, ada.saw("close")], [[[1, 1], [2, 2]], []]);
  },
);

everywhere(
  "close() ends the session even while the client is waiting",
  async ({ connected, proxy, host }) => {
    const network = await proxy();
    const ada = await connected({ url: network.url, reconnect: () => 60_000 });
    // Offline for long enough to refuse a poll that `fetch` repeats by itself.
    network.disconnect();
    await until(() => ada.state === "waiting");
    network.offline = false;
    ada.close();
    await becomes(async () => (await host.stats()).sessions, 0);
  },
);

const lively = suite({ hooks: true, limits: { heartbeatMs: 400, leaseMs: 2400 } });

lively.everywhere("heartbeats keep an idle link, and find a dead one from both ends", async (scene) => {
  const network = await scene.proxy();
  const ada = await scene.connected({ url: network.url, reconnect: () => 60_000 });
  await sleep(2600);
  assert.deepEqual(ada.saw("close"), []);
  network.offline = true;
  network.stall();
  await until(() => ada.state === "waiting");
  await becomes(() => scene.host.get("/list"), ["connect guest new", "disconnect guest timeout"]);
}, { together: true });

lively.onEachRuntime("a client whose timers hardly tick stays connected", async ({ client }) => {
  // As in a hidden tab: one tick in what is, to the server, many leases.
  const { setInterval } = globalThis;
  globalThis.setInterval = (task) => setInterval(task, 60_000);
  const clients = TRANSPORTS.map((name) => client({ transports: [name] }));
  await Promise.all(clients.map(roundTrip)).finally(() => globalThis.setInterval = setInterval);
  await sleep(5000);
  assert.deepEqual(clients.map((one) => one.saw("close")), [[], [], []]);
});

lively.everywhere(
  "a large snapshot on a slow link is not taken for a dead one",
  async ({ client, proxy, host }) => {
    await host.dispatch("/fill", ["/any/big", 1_500_000]);
    const network = await proxy();
    network.rate = 450_000;
    const ada = client({ url: network.url });
    assert.equal((await follow(ada, "/any/big"))[0].text.length, 1_500_000);
    assert.deepEqual(ada.saw("close"), []);
  },
  { together: true },
);
