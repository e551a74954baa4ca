// What docs/guarantees.md promises, at the places where that is hardest to keep.
import assert from "node:assert/strict";
import { presence } from "../../../client/presence.ts";
import { breakDisk, follow, listen, roundTrip, suite } from "../../harness/suite.ts";
import { becomes, failsWith, until } from "../../harness/wait.ts";

const { everywhere, onEachRuntime } = suite();

const dispatches = (...calls) =>
  calls.map(([action, params], i) => ({ type: "dispatch", id: i + 1, action, params }));

everywhere(
  "someone who is out for one commit of a batch hears nothing of it",
  async ({ client, wire, host }) => {
    await host.set("/members", ["eve"]);
    const eve = client({ credentials: "eve" });
    const [secrets, whispers] = [await follow(eve, "/secret"), await listen(eve, "/whispers")];
    const errors = [];
    presence(eve, "/backstage").subscribe(() => {}, (error) => errors.push(error.code));
    await roundTrip(eve);
    (await wire()).send(dispatches(
      ["/set", { "/members": [] }],
      ["/emit", ["/whispers", "while out"]],
      ["/set", { "/secret": "while out" }],
      ["/set", { "/members": ["eve"] }],
    ));
    await becomes(() => [secrets.errors, whispers.errors, errors], Array(3).fill(["forbidden"]));
    assert.deepEqual([secrets, whispers], [["hidden"], []]);
  },
);

everywhere("a listener that was never told of its removal is told of the gap", async (scene) => {
  const { host } = scene;
  await host.set("/members", ["eve"]);
  const network = await scene.proxy();
  const eve = scene.client({ credentials: "eve", url: network.url });
  const whispers = await listen(eve, "/whispers");
  network.stall(["server"], network.downlinks);
  await host.emit("/whispers", "lost on the way");
  await host.set("/members", []);
  await host.set("/members", ["eve"]);
  network.disconnect();
  await until(() => eve.state !== "open");
  network.offline = false;
  await eve.dispatch("/emit", ["/whispers", "later"]);
  assert.deepEqual([whispers, eve.saw("gap").length], [["later"], 1]);
});

onEachRuntime("a removal that could not be written removes nobody", async (scene) => {
  const { client, host } = scene;
  await host.set("/members", ["eve"]);
  const eve = client({ credentials: "eve" });
  const whispers = await listen(eve, "/whispers");
  const mend = await breakDisk(scene);
  await failsWith(host.set("/members", []), "storage_failed");
  await mend();
  await host.emit("/whispers", "still in");
  await roundTrip(eve);
  assert.deepEqual([whispers, whispers.errors], [["still in"], []]);
});

onEachRuntime("a newcomer who names an old version is sent nothing that has gone since", async (scene) => {
  const { host, wire } = scene;
  const body = "x".repeat(1000);
  await host.set("/secret", { body, notes: ["a"], n: 1 });
  const { commits: version } = await host.stats();
  await host.set("/secret", { body, notes: ["a", "GONE"], n: "GONE" });
  await host.set("/secret", { body, notes: ["a"], n: 2 });
  await host.set("/members", ["bob"]);
  const first = await wire({ credentials: "bob" });
  const { epoch } = await first.next("handshake-ack");
  first.send({ type: "subscribeTo", key: "/secret", version });
  const second = await wire({ credentials: "bob", epoch, stores: { "/secret": version } });
  for (const socket of [first, second]) {
    assert.equal((await socket.next("update")).from, version, "it still gets only the difference");
    assert.doesNotMatch(socket.frames.join(), /GONE/);
  }
});

onEachRuntime("each numbered request is answered once, in order, before its data", async ({ wire }) => {
  const socket = await wire();
  assert.ok((await socket.next("handshake-ack")).can.includes("sub"));
  socket.send([
    { type: "subscribeTo", key: "/ping", sub: 1 },
    { type: "unsubscribeFrom", key: "/ping" },
    { type: "listenTo", eventName: "/whispers", sub: 2 },
    { type: "join", key: "/here", sub: 3 },
    { type: "subscribeTo", key: "/ping", sub: 4 },
  ]);
  await socket.next("presence");
  const told = socket.messages.filter(({ type }) => !["handshake-ack", "at"].includes(type));
  assert.deepEqual(told.map(({ type, sub }) => `${type} ${sub ?? ""}`.trim()), [
    "subscribed 1",
    "error 2",
    "subscribed 3",
    "subscribed 4",
    "update",
    "presence",
  ]);
});

everywhere("large results that nobody has read are all still there after a drop", async (scene) => {
  const network = await scene.proxy();
  const ada = await scene.connected({ url: network.url });
  await ada.dispatch("/fill", ["/any/large", 600_000]);
  const { commits } = await scene.host.stats();
  network.stall(["server"], network.downlinks);
  const results = Promise.all(Array.from({ length: 30 }, () => ada.dispatch("/read", "/any/large")));
  await until(async () => (await scene.host.stats()).commits > commits);
  network.disconnect();
  await until(() => ada.state !== "open");
  network.offline = false;
  assert.deepEqual((await results).map(({ text }) => text.length), Array(30).fill(600_000));
});

everywhere("a failed write whose reply was lost is still reported as one", async (scene) => {
  const { host } = scene;
  const network = await scene.proxy();
  const ada = await scene.connected({ url: network.url });
  await roundTrip(ada);
  network.stall(["server"], network.downlinks);
  const mend = await breakDisk(scene);
  const first = failsWith(ada.dispatch("/append", 1), "storage_failed");
  await until(async () => (await host.observed("errors")).length > 0);
  await mend();
  const second = ada.dispatch("/append", 2);
  await becomes(() => host.get("/list"), [2]);
  network.cut();
  await Promise.all([first, second]);
  assert.deepEqual(await host.get("/list"), [2]);
});

onEachRuntime("a write is kept, and an ETag changes, when a deploy changes initial", async (scene) => {
  const { server, host, request, client, hub } = scene;
  const etag = async (name) =>
    (await fetch(`${server.url}/ping?hub=${name}`, { method: "HEAD" })).headers.get("ETag");
  const [updated, untouched] = ["updated", "untouched"].map((name) => client({ hub: `${hub}-${name}` }));
  await Promise.all([
    host.set("/ping", { counter: 0 }),
    updated.dispatch("/cancel-out"),
    roundTrip(untouched),
  ]);
  const tags = () => Promise.all([hub, `${hub}-untouched`].map(etag));
  const before = await tags();
  await server.restart({ initial: { counter: 7 } });
  const values = await Promise.all([host.get("/ping"), updated.fetch("/ping"), untouched.fetch("/ping")]);
  assert.deepEqual(values.map(({ counter }) => counter), [0, 0, 7]);
  assert.deepEqual((await tags()).map((tag, i) => tag === before[i]), [true, false]);

  await host.sql("UPDATE uplink_meta SET epoch = 'restored' WHERE hub = :hub");
  await server.restart({ initial: undefined });
  assert.equal(
    (await request("/ping", { method: "HEAD", headers: { "If-None-Match": before[0] } })).status,
    200,
  );
});

onEachRuntime("a read of several stores is one commit, behind their guards", async ({ request, host }) => {
  await host.dispatch("/set", { "/any/a b": 1, "/any/b": 2 });
  const { stores } = await (await request("/_read", { body: ["/any/a%20b", "/any/b"] })).json();
  assert.deepEqual(stores, { "/any/a b": { version: 1, value: 1 }, "/any/b": { version: 1, value: 2 } });
  const refusals = [[["/ping", "/secret"], "forbidden"], [["/nowhere"], "not_found"], [{}, "bad_request"], [[
    1,
  ], "bad_request"]];
  for (const [body, code] of refusals) {
    assert.equal((await (await request("/_read", { body })).json()).error.code, code);
  }
});

onEachRuntime("growing text is sent as the part that changed, to those who can take that", async (scene) => {
  const { host, wire } = scene;
  let text = "x".repeat(5000);
  await host.set("/any/text", { text, rest: "y".repeat(10_000) });
  const sockets = await Promise.all(
    [["splice"], undefined].map((can) => wire({ can, stores: { "/any/text": null } })),
  );
  await Promise.all(sockets.map((socket) => socket.next("update")));
  await host.set("/any/text", { text: text += "twenty characters.. ", rest: "y".repeat(10_000) });
  const [spliced, plain] = await Promise.all(
    sockets.map((socket) => socket.next("update", ({ diff }) => diff)),
  );
  assert.deepEqual([spliced.diff[0].op, plain.diff], ["splice", [{
    op: "replace",
    path: "/text",
    value: text,
  }]]);
  assert.ok(sockets[0].frames.find((frame) => frame.includes("splice")).length <= 200);
});

suite({ hooks: true }).onEachRuntime(
  "a goodbye by request ends the session, with or without its link",
  async (scene) => {
    const { wire, host, request } = scene;
    const leave = (guid, session) => request("/_leave", { body: { guid, session } });
    const [ada, bob] = [
      await wire({ protocol: 1, credentials: "ada" }),
      await wire({ protocol: 1, credentials: "bob" }),
    ];
    const [{ session: adas }, { session: bobs }] = await Promise.all(
      [ada, bob].map((one) => one.next("handshake-ack")),
    );
    await leave(ada.guid, bobs);
    assert.equal((await host.stats()).sessions, 2, "another's guid ends nothing");
    await leave(ada.guid, adas);
    await until(() => ada.closed);
    bob.socket.close();
    await becomes(async () => (await host.get("/list")).slice(2), [
      "disconnect ada closed",
      "disconnect bob network",
    ]);
    await leave(bob.guid, bobs);
    assert.equal((await host.stats()).sessions, 0);
  },
);
