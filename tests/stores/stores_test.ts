import assert from "node:assert/strict";
import { follow, listen, roundTrip, suite } from "../harness/suite.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";

const { everywhere, onEachRuntime } = suite();

everywhere("a subscriber gets the initial value and every change", async ({ client }) => {
  const [ada, bob] = [client(), client()];
  const early = ada.dispatch("/append", "before the connection opened");
  const seen = await follow(bob, "/ping");
  await follow(ada, "/ping");
  assert.equal(await early, 1);
  assert.equal(await ada.dispatch("/ping"), 1);
  assert.deepEqual(ada.get("/ping"), { counter: 1 }, "the reply comes after its effect");
  await becomes(() => seen, [{ counter: 0 }, { counter: 1 }]);
  assert.deepEqual(await bob.fetch("/ping"), { counter: 1 });
});

everywhere("subscribers share a subscription, and one that throws disturbs nobody", async ({ client }) => {
  const ada = client();
  const logged = [];
  const { error } = console;
  console.error = (problem) => logged.push(problem.message);
  try {
    const stop = ada.subscribeTo("/ping", () => assert.fail("a subscriber's bug"));
    const seen = await follow(ada, "/ping");
    await ada.dispatch("/ping");
    stop();
    await ada.dispatch("/ping");
    assert.deepEqual(seen.map((ping) => ping.counter), [0, 1, 2]);
    assert.deepEqual(logged, ["a subscriber's bug", "a subscriber's bug"]);
  } finally {
    console.error = error;
  }
});

everywhere("the last unsubscribe ends the subscription", async ({ client, host }) => {
  const ada = client();
  const stop = ada.subscribeTo("/ping", () => {});
  await until(() => ada.get("/ping"));
  stop();
  await ada.dispatch("/ping");
  assert.equal(ada.get("/ping"), undefined);
  await host.dispatch("/ping");
  assert.deepEqual(await follow(ada, "/ping"), [{ counter: 2 }]);
});

everywhere("a commit is applied whole before any subscriber runs", async ({ client, host }) => {
  const ada = client();
  await Promise.all([follow(ada, "/any/a"), follow(ada, "/any/b")]);
  const pairs = [];
  for (const key of ["/any/a", "/any/b"]) {
    ada.subscribeTo(key, () => pairs.push([ada.get("/any/a"), ada.get("/any/b")]));
  }
  await host.dispatch("/set", { "/any/a": 1, "/any/b": 1 });
  await becomes(() => pairs, [[null, null], [null, null], [1, 1], [1, 1]]);
});

everywhere("values are frozen, and unchanged parts keep their identity", async ({ client }) => {
  const ada = client();
  // The first is small enough to come whole, and the second comes as a patch.
  for (const padding of ["", "x".repeat(500)]) {
    await ada.dispatch("/set", { "/any/x": { same: { list: [padding] }, n: 1 } });
    const seen = await follow(ada, "/any/x");
    await ada.dispatch("/set", { "/any/x": { same: { list: [padding] }, n: 2 } });
    assert.equal(seen[1].n, 2);
    assert.equal(seen[0].same, seen[1].same);
    assert.throws(() => seen[1].same.list.push(1), TypeError);
    assert.throws(() => seen[1].n++, TypeError);
  }
});

everywhere("what is not declared is not_found", async ({ client }) => {
  const ada = client();
  assert.deepEqual((await follow(ada, "/nowhere")).errors, ["not_found"]);
  assert.deepEqual((await follow(ada, "no slash")).errors, ["not_found"]);
  assert.deepEqual((await listen(ada, "/nowhere")).errors, ["not_found"]);
  await failsWith(ada.dispatch("/nowhere"), "not_found");
  await failsWith(ada.fetch("/nowhere"), "not_found");
  ada.subscribeTo("/any/a/b", () => {});
  await becomes(() => ada.saw("error").map(([error]) => error.code), ["not_found"]);

  const lost = client({ hub: "undeclared" });
  await failsWith(lost.dispatch("/ping"), "not_found");
  assert.equal(lost.state, "closed");
});

everywhere("any text survives", async ({ client, server, host }) => {
  const text =
    "a\nb\r\n\u2028\u2029\0 \ud800 \udc00 😀\n\ndata: x\nevent: y\n\t'); DROP TABLE uplink_log;-- </script>";
  const value = { [text]: text, long: "😀".repeat(40_001), ...JSON.parse('{"__proto__":{"polluted":true}}') };
  const ada = client();
  const key = "/any/é 😀%2F%25'~";
  const [seen, events] = [await follow(ada, key), await listen(ada, "/chat")];
  await ada.dispatch("/set", { [key]: value });
  await ada.dispatch("/emit", ["/chat", value]);
  assert.deepEqual([seen.at(-1), events[0], await ada.dispatch("/echo", value)], [value, value, value]);
  await server.restart();
  assert.deepEqual([await ada.fetch(key), await host.get(key)], [value, value]);
  assert.equal({}.polluted, undefined);
});

onEachRuntime("a handler that throws leaves nothing, and spares its batch", async ({ wire, host }) => {
  const socket = await wire();
  socket.send([{ type: "subscribeTo", key: "/list" }, { type: "listenTo", eventName: "/chat" }]);
  await socket.next("update");
  socket.send([
    { type: "dispatch", id: 1, action: "/ping" },
    { type: "dispatch", id: 2, action: "/misdeed", params: "own" },
    { type: "dispatch", id: 3, action: "/ping" },
    { type: "dispatch", id: 4, action: "/visit" },
  ]);
  await socket.next("reply", ({ id }) => id === 4);
  assert.deepEqual(socket.all("reply").map(({ result, error }) => result ?? error.code), [
    1,
    "sold_out",
    2,
    1,
  ]);
  assert.deepEqual(socket.all("update"), [{ type: "update", key: "/list", version: 0, value: [] }]);
  assert.deepEqual([socket.all("event"), await host.get("/list")], [[], []]);
});

onEachRuntime("a write that changes nothing sends nothing", async ({ wire, host }) => {
  await host.dispatch("/set", { "/list": [{ a: 1 }], "/ping": { counter: 0 } });
  const socket = await wire();
  socket.send([{ type: "subscribeTo", key: "/ping" }, { type: "subscribeTo", key: "/list" }]);
  await until(() => socket.all("update").length === 2);
  const [frames, { commits }] = [socket.frames.length, await host.stats()];
  await host.dispatch("/cancel-out");
  await host.set("/list", [{ a: 1 }]);
  socket.send({ type: "ping" });
  await socket.next("pong");
  assert.equal(socket.frames.length, frames + 1);
  assert.equal((await host.stats()).commits, commits);
});

onEachRuntime("what JSON cannot hold is an error that names its path", async ({ client, host }) => {
  const ada = client();
  const paths = {
    date: "/a/0/when",
    map: "/extra",
    nan: "/counter",
    bigint: "/big",
    hole: "/1",
    cycle: "/loop/inner/back",
    result: "/when",
    event: "/set",
  };
  for (const [name, path] of Object.entries(paths)) {
    assert.match(
      (await failsWith(ada.dispatch("/misdeed", name), "not_json")).message,
      new RegExp(`"${path}"`),
    );
  }
  assert.match((await failsWith(ada.dispatch("/echo", { a: [new Date()] }), "not_json")).message, /"\/a\/0"/);
  assert.equal((await host.stats()).stores, 0);
});

onEachRuntime("a handler cannot change a store behind its back", async ({ client, host }) => {
  const ada = client();
  await failsWith(ada.dispatch("/misdeed", "mutateGet"), "bad_definition");
  await failsWith(ada.dispatch("/misdeed", "mutateUpdated"), "bad_definition");
  assert.match((await failsWith(ada.dispatch("/misdeed", "promise"), "bad_definition")).message, /prepare/);
  await failsWith(ada.dispatch("/misdeed", "undeclared"), "not_found");
  const seen = await follow(ada, "/any/x");
  await ada.dispatch("/alias");
  await failsWith(ada.dispatch("/use-leaked"), "bad_definition");
  const expected = { items: [1], zero: 0 };
  assert.deepEqual([seen.at(-1), await host.get("/any/x")], [expected, expected]);
  assert.deepEqual(await host.get("/ping"), { counter: 0 });
});

onEachRuntime("an update costs the size of the change", async ({ wire, host }) => {
  const item = (n) => ({ id: n, title: `Item ${n}` });
  let list = Array.from({ length: 1000 }, (_, n) => item(n));
  await host.set("/list", list);
  await host.set("/any/big", { n: 1, text: "x".repeat(1 << 20) });
  const socket = await wire();
  socket.send([{ type: "subscribeTo", key: "/list" }, { type: "subscribeTo", key: "/any/big" }]);
  await until(() => socket.all("update").length === 2);
  const cost = async (key, value) => {
    const before = socket.frames.length;
    await host.set(key, value);
    return (await until(() => socket.frames.slice(before).find((frame) => frame.includes("update")))).length;
  };
  const allowed = JSON.stringify(item(5000)).length + 200;
  assert.ok(await cost("/list", list = [item(5000), ...list]) <= allowed);
  assert.ok(await cost("/list", [...list.slice(1), item(5001)]) <= allowed);
  assert.ok(await cost("/any/big", { n: 2, text: "x".repeat(1 << 20) }) <= 200);
  const [snapshot, first, second] = socket.all("update").filter(({ key }) => key === "/list");
  assert.deepEqual([first.from, second.from], [snapshot.version, first.version]);
  await cost("/list", [1]);
  assert.deepEqual(socket.all("update").at(-1).value, [1], "the whole value, when that is smaller");
});

onEachRuntime(
  "a deleted store reads as its initial, at a later version",
  async ({ client, request, server, host }) => {
    const ada = client();
    const seen = await follow(ada, "/ping");
    await ada.dispatch("/ping");
    const version = async () => JSON.parse((await request("/ping", { method: "HEAD" })).headers.get("ETag"));
    const before = await version();
    await ada.dispatch("/delete", "/ping");
    assert.deepEqual(seen.map((ping) => ping.counter), [0, 1, 0]);
    await server.restart();
    assert.ok(+await version() > +before);
    assert.equal((await host.stats()).stores, 0);
    await roundTrip(ada);
    assert.equal(await ada.dispatch("/ping"), 1);
  },
);

onEachRuntime("the messages of a first, minimal client work", async ({ wire }) => {
  const socket = await wire();
  socket.send({ type: "subscribeTo", key: "/ping" });
  socket.send({ type: "dispatch", id: 1, action: "/ping" });
  assert.deepEqual(await socket.next("reply"), { type: "reply", id: 1, result: 1 });
  assert.equal(socket.messages[0].type, "handshake-ack");
  assert.equal(socket.messages[0].recovered, false);
  assert.deepEqual(socket.all("update").map(({ value }) => value), [{ counter: 0 }, { counter: 1 }]);
  socket.send([{ type: "dispatch", id: 2, action: "/ping" }, { type: "unhandshake" }]);
  await until(() => socket.closed);
  assert.equal(socket.all("reply").at(-1).result, 2);
  assert.equal((await (await wire({ guid: socket.guid })).next("handshake-ack")).recovered, false);
});
