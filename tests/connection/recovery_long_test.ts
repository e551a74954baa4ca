import assert from "node:assert/strict";
import { follow, listen, logIsTrimmed, roundTrip, suite } from "../harness/suite.ts";
import { becomes, failsWith, sleep, until } from "../harness/wait.ts";

const { everywhere, onEachRuntime } = suite({ version: "one" });

async function goOffline(network, client) {
  network.disconnect();
  await until(() => client.state !== "open");
}

everywhere(
  "a session resumes: patches, missed events in order, queued actions",
  async ({ client, proxy, host }) => {
    const network = await proxy();
    const ada = client({ url: network.url, credentials: "ada" });
    await host.set("/any/big", { text: "x".repeat(100_000), n: 0 });
    const [big, heard] = [await follow(ada, "/any/big"), await listen(ada, "/chat")];
    await goOffline(network, ada);
    const before = network.bytesDown;
    for (const n of [1, 2]) await host.set("/any/big", { text: "x".repeat(100_000), n });
    await host.emit("/chat", "first");
    await host.emit("/chat", "for bob", { to: { user: "bob" } });
    await host.emit("/chat", "not for ada", { except: { user: "ada" } });
    await host.emit("/chat", "second", { to: { user: "ada" } });
    await host.log("warn", "missed");
    const queued = ["a", "b", "c"].map((item) => ada.dispatch("/append", item));
    network.offline = false;
    assert.deepEqual(await Promise.all(queued), [1, 2, 3]);
    assert.deepEqual([big.map(({ n }) => n), heard, ada.saw("warn")], [[0, 2], ["first", "second"], [[
      "missed",
    ]]]);
    assert.ok(network.bytesDown - before < 20_000, "the store came as a patch");
    assert.deepEqual(ada.saw("open").map(([, recovered]) => recovered), [false, true]);
    assert.deepEqual([ada.saw("gap"), ada.saw("restart")], [[], []]);
    assert.deepEqual(ada.history.at(-1), ["drain"]);
  },
);

everywhere("a session resumes after a deploy, which is reported", async ({ client, proxy, server, host }) => {
  await server.restart({ version: "one" });
  const network = await proxy();
  const ada = client({ url: network.url });
  const [pings, heard] = [await follow(ada, "/ping"), await listen(ada, "/chat")];
  await goOffline(network, ada);
  await host.emit("/chat", "before");
  await host.dispatch("/ping");
  await server.restart({ version: "two" });
  await host.emit("/chat", "after");
  network.offline = false;
  await roundTrip(ada);
  assert.deepEqual([pings.at(-1), heard], [{ counter: 1 }, ["before", "after"]]);
  assert.deepEqual([ada.saw("restart"), ada.saw("gap"), ada.saw("open").at(-1)[1]], [[["two"]], [], true]);
});

everywhere(
  "an action whose reply was lost is answered, not run again",
  async ({ connected, proxy, host, server }) => {
    const network = await proxy();
    const ada = await connected({ url: network.url });
    network.stall(["server"], network.downlinks);
    const results = [ada.dispatch("/ping"), failsWith(ada.dispatch("/misdeed", "own"), "sold_out")];
    await becomes(() => host.get("/ping"), { counter: 1 });
    await server.restart();
    network.cut();
    assert.equal((await Promise.all(results))[0], 1);
    assert.deepEqual(await host.get("/ping"), { counter: 1 });
  },
);

everywhere("a retry joins the run in progress, which holds up only its session", async (scene) => {
  const { host, client } = scene;
  const network = await scene.proxy();
  const ada = client({ url: network.url });
  const results = [ada.dispatch("/gated", "slow"), ada.dispatch("/append", "after")];
  await until(async () => (await host.observed("prepared")).length);
  network.offline = true;
  network.halfOpen("client");
  await until(() => ada.state !== "open");
  network.offline = false;
  await until(() => ada.state === "open");
  await client().dispatch("/append", "bob's");
  await host.set("/any/gate", true);
  await Promise.all(results);
  assert.deepEqual(await host.get("/list"), ["bob's", "slow", "after"]);
  assert.equal((await host.observed("prepared")).length, 1);
  await becomes(async () => (await host.stats()).connections, 2);
});

onEachRuntime(
  "prepare gets the same actionId when a crash makes it run again",
  async ({ client, host, server }) => {
    const result = client().dispatch("/gated", "x");
    const first = await until(async () => (await host.observed("prepared"))[0]);
    await server.restart();
    await becomes(() => host.observed("prepared"), [first]);
    await host.set("/any/gate", true);
    assert.equal(await result, 1);
  },
);

onEachRuntime(
  "a session that never received a message resumes, and evicts the old link",
  async ({ wire, host }) => {
    const hello = { protocol: 1, events: ["/chat"], guid: "the same" };
    const first = await wire({ ...hello, attempt: 1 });
    await first.next("handshake-ack");
    await host.emit("/chat", "missed");
    const second = await wire({ ...hello, attempt: 3 });
    assert.equal((await second.next("event")).params, "missed");
    assert.equal(second.messages[0].recovered, true);
    assert.equal((await first.next("close")).error.code, "replaced");

    const delayed = await wire({ ...hello, attempt: 2 });
    assert.equal((await delayed.next("close")).error.code, "replaced");
    assert.equal(second.closed, false);
  },
);

onEachRuntime(
  "a session keeps its subscriptions, but cannot replay what came before them",
  async ({ wire, host }) => {
    await host.emit("/chat", "before the session");
    const first = await wire();
    const { epoch } = await first.next("handshake-ack");
    await host.emit("/chat", "before listening");
    first.send([{ type: "listenTo", eventName: "/chat" }, { type: "subscribeTo", key: "/ping" }]);
    await first.next("update");
    first.socket.close();
    await host.emit("/chat", "missed");
    const second = await wire({ guid: first.guid, epoch, cursor: 0 });
    await second.next("at");
    assert.deepEqual([second.all("event").map(({ params }) => params), second.all("update").length], [[
      "missed",
    ], 1]);
  },
);

everywhere("a new epoch gives a gap and fresh snapshots", async ({ client, proxy, server, host }) => {
  const network = await proxy();
  const ada = client({ url: network.url });
  const pings = await follow(ada, "/ping");
  await ada.dispatch("/ping");
  network.stall(["server"], network.downlinks);
  const unanswered = failsWith(ada.dispatch("/append", 1), "outcome_unknown");
  await becomes(() => host.get("/list"), [1]);
  await goOffline(network, ada);
  const unsent = ada.dispatch("/append", 2);
  await server.kill();
  await Deno.remove(server.data, { recursive: true });
  await Deno.mkdir(server.data);
  await server.start();
  for (let i = 0; i < 9; i++) await host.set("/ping", { counter: 50 + i });
  network.offline = false;
  await Promise.all([unanswered, unsent]);
  assert.deepEqual([pings.at(-1), ada.saw("gap").length, ada.saw("open").at(-1)[1]], [
    { counter: 58 },
    1,
    false,
  ]);
  assert.deepEqual(await host.get("/list"), [2]);
});

everywhere("giving up says whether the action may have run", async ({ connected, proxy, host }) => {
  const network = await proxy();
  const ada = await connected({ url: network.url, maxPending: 2 });
  const abort = new AbortController();
  const sent = [
    failsWith(ada.dispatch("/gated", "timed out", { timeout: 300 }), "outcome_unknown"),
    failsWith(ada.dispatch("/append", "aborted", { signal: abort.signal }), "outcome_unknown"),
  ];
  await failsWith(ada.dispatch("/append", "too many"), "outbox_full");
  await until(async () => (await host.observed("prepared")).length);
  abort.abort();
  await Promise.all(sent);
  await host.set("/any/gate", true);
  await roundTrip(ada);
  await goOffline(network, ada);
  await failsWith(ada.dispatch("/append", "never sent", { timeout: 20 }), "timeout");
  await failsWith(ada.dispatch("/append", "never sent", { signal: abort.signal }), "aborted");
  network.offline = false;
  await ada.dispatch("/append", "last");
  assert.deepEqual(await host.get("/list"), ["timed out", "aborted", "last"]);
});

onEachRuntime("Idempotency-Key makes a POST safe to repeat", async ({ request, server, host }) => {
  const post = async (body, key, user = "ada") => {
    const response = await request("/gated", { body, headers: { "Idempotency-Key": key, "X-User": user } });
    return [response.status, await response.json()];
  };
  const together = [post([1], "k"), post([1], "k")];
  await until(async () => (await host.observed("prepared")).length);
  await host.set("/any/gate", true);
  assert.deepEqual(await Promise.all(together), [[200, 1], [200, 1]]);
  assert.equal((await host.observed("prepared")).length, 1);
  await server.restart();
  assert.deepEqual([await post([1], "k"), await post([1], "k", "bob"), await post([1], "l")], [[200, 1], [
    200,
    2,
  ], [200, 3]]);
  const [status, { error }] = await post([2], "k");
  assert.deepEqual([status, error.code], [409, "idempotency_conflict"]);
});

const brief = suite({ limits: { retentionMs: 200 } });

brief.everywhere(
  "past the log's retention there is a gap, but not for the idle",
  async ({ client, proxy, host }) => {
    const [away, near] = [await proxy(), await proxy()];
    const [ada, idle] = [client({ url: away.url }), client({ url: near.url })];
    const [pings, heard] = [await follow(ada, "/ping"), await listen(ada, "/chat")];
    await listen(idle, "/rooms/quiet");
    await goOffline(away, ada);
    await host.emit("/chat", "too old");
    await host.dispatch("/ping");
    await until(() => logIsTrimmed(host));
    await goOffline(near, idle);
    away.offline = near.offline = false;
    await Promise.all([ada, idle].map(roundTrip));
    assert.deepEqual([ada.saw("gap").length, pings.at(-1), heard], [1, { counter: 1 }, []]);
    assert.deepEqual([idle.saw("gap").length, idle.saw("open").length], [0, 2]);
  },
);

suite({ limits: { sessionMs: 200 } }).everywhere(
  "after its session expired an action is not sent again",
  async (scene) => {
    const network = await scene.proxy();
    const ada = await scene.connected({ url: network.url });
    network.stall(["server"], network.downlinks);
    const outcome = failsWith(ada.dispatch("/ping"), "outcome_unknown");
    await becomes(() => scene.host.get("/ping"), { counter: 1 });
    await goOffline(network, ada);
    await scene.host.disconnect({ session: ada.sessionId }, { retry: true });
    await becomes(async () => (await scene.host.stats()).sessions, 0);
    network.offline = false;
    await outcome;
    assert.equal(await ada.dispatch("/ping"), 2);
  },
);

const narrow = suite({ limits: { windowBytes: 100_000 } });

narrow.everywhere(
  "a reader that stalls is caught up from the log, and delays nobody",
  async ({ client, proxy }) => {
    const network = await proxy();
    const [slow, fast] = [client({ url: network.url }), client()];
    const heard = await Promise.all([listen(slow, "/chat"), listen(fast, "/chat")]);
    const keys = ["/any/a", "/any/b", "/any/c"];
    const torn = [];
    for (const key of keys) await follow(slow, key);
    slow.subscribeTo(keys[0], () => keys.every((key) => slow.get(key) === slow.get(keys[0])) || torn.push(1));
    const resume = network.stall(["server"], network.downlinks);
    const numbers = Array.from({ length: 300 }, (_, n) => n);
    await Promise.all(numbers.map((n) => fast.dispatch("/shout", [n, 10_000])));
    // Each is larger than the window, so the commit takes several frames.
    await fast.dispatch("/set", Object.fromEntries(keys.map((key) => [key, "x".repeat(150_000)])));
    assert.deepEqual([heard[0].length, heard[1].length], [0, 300]);
    resume();
    await becomes(() => heard[0].map(({ n }) => n), numbers);
    await roundTrip(slow);
    assert.deepEqual([slow.get(keys[2]).length, torn, slow.saw("close"), slow.saw("gap")], [
      150_000,
      [],
      [],
      [],
    ]);
  },
);

narrow.onEachRuntime(
  "a reader that never reads is sent one window and no more",
  async ({ wire, client, host }) => {
    // Not returning marks is all that the server can see of not reading, with or without bufferedAmount.
    const deaf = await wire({ protocol: 1, events: ["/chat"] });
    await deaf.next("handshake-ack");
    const ada = client();
    for (let n = 0; n < 200; n++) await ada.dispatch("/shout", [n, 10_000]);
    deaf.send({ type: "dispatch", id: 1, action: "/ping" });
    deaf.send({ type: "ack", id: "a guess" });
    await sleep(100);
    assert.ok(deaf.frames.join("").length < 120_000);
    assert.deepEqual(await host.get("/ping"), { counter: 0 }, "its actions wait until it reads");
    deaf.send({ type: "ack", id: deaf.all("mark")[0].id });
    await until(() => deaf.frames.join("").length > 120_000);
  },
);

narrow.onEachRuntime("a minimal client is paced by its socket's buffer", async ({ wire, client, proxy }) => {
  const network = await proxy();
  const plain = await wire({ events: ["/chat"] }, { url: network.url });
  await plain.next("handshake-ack");
  const resume = network.stall(["server"]);
  const ada = client();
  await Promise.all(Array.from({ length: 120 }, (_, n) => ada.dispatch("/shout", [n, 100_000])));
  resume();
  await becomes(
    () => plain.all("event").map(({ params }) => params.n),
    Array.from({ length: 120 }, (_, n) => n),
  );
});

narrow.onEachRuntime("a load of several frames ends, even if its last store is given up", async (scene) => {
  for (const key of ["/any/a", "/any/b"]) await scene.host.dispatch("/fill", [key, 150_000]);
  const transport = (next) => (name, events) =>
    next(name, {
      ...events,
      onFrame: (frame) => (frame.includes("/any/a") && stop(), events.onFrame(frame)),
    });
  const ada = scene.client({ plugins: [{ transport }] });
  const loading = follow(ada, "/any/a");
  const stop = ada.subscribeTo("/any/b", () => {});
  assert.equal((await loading)[0].text.length, 150_000);
});

narrow.onEachRuntime(
  "a large store that keeps changing does not starve the others",
  async ({ wire, host }) => {
    for (const key of ["/any/hot", "/any/cold"]) await host.dispatch("/fill", [key, 150_000]);
    const socket = await wire({ protocol: 1, stores: { "/any/hot": null, "/any/cold": null } });
    await socket.next("mark");
    await host.dispatch("/fill", ["/any/hot", 150_000, "y"]);
    socket.send({ type: "ack", id: socket.all("mark")[0].id });
    await until(() => /"type":"at"/.test(socket.frames.join()));
    const keys = socket.frames.join().match(/\/any\/\w+/g);
    assert.deepEqual(keys, ["/any/hot", "/any/cold", "/any/hot"]);
  },
);

onEachRuntime("a session cannot evict itself from its own link", async ({ wire, host }) => {
  const socket = await wire();
  await socket.next("handshake-ack");
  socket.send(`#a ${JSON.stringify({ type: "handshake", guid: socket.guid })}`);
  await until(() => socket.frames.some((frame) => frame.includes("bad_request")));
  socket.send({ type: "unhandshake" });
  await becomes(async () => (await host.stats()).sessions, 0);
});
