import assert from "node:assert/strict";
import { preload, startWith } from "../../client/ssr.ts";
import { hideOtherHands, RULES } from "../fixture/views.ts";
import { breakDisk, follow, roundTrip, suite } from "../harness/suite.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";
import * as released from "../released/built/cb4b6e8/client.js";

const { everywhere, onEachRuntime } = suite({ bridges: "all" });

const game = (ada, bob, round = 0) => ({ hands: { ada, bob }, round });
const runs = async (host, name) => (await host.observed("runs")).filter((run) => run.name === name).length;

/** A client that keeps the frames that it gets in `frames`. */
function tapped(client, options) {
  const frames = [];
  let link;
  const transport = (next) => (name, events) =>
    link = next(name, { ...events, onFrame: (frame) => (frames.push(frame), events.onFrame(frame)) });
  // As it would when its user is about to expire.
  const renew = (credentials) => link.send(JSON.stringify({ type: "renew", credentials }));
  const updates = (key) =>
    frames.filter((frame) => frame[0] === "[").flatMap((frame) => JSON.parse(frame))
      .filter((message) => message.type === "update" && message.key === key);
  return Object.assign(client({ ...options, plugins: [{ transport }] }), { frames, updates, renew });
}

everywhere("each user gets their own view, as a difference, in the commit of its cause", async (scene) => {
  const { client, host } = scene;
  await host.set("/views/game", game(["ace"], ["king"]));
  const [ada, bob] = ["ada", "bob"].map((credentials) => tapped(client, { credentials }));
  const tables = await Promise.all([ada, bob].map((one) => follow(one, "/views/table")));
  const together = [];
  await follow(ada, "/any/x");
  ada.subscribeTo("/any/x", (x) => together.push([x, ada.get("/views/table").hands.ada]));

  await ada.dispatch("/set", { "/any/x": 1, "/views/game": game(["ace", "two"], ["king"]) });
  assert.deepEqual(ada.get("/views/table").hands, { ada: ["ace", "two"], bob: 1 });
  assert.deepEqual(together.at(-1), [1, ["ace", "two"]]);
  // Ada sees only how many cards Bob has.
  await bob.dispatch("/set", { "/views/game": game(["ace", "two"], ["queen"]) });
  await roundTrip(ada);
  assert.deepEqual(tables.map((values) => values.map(({ hands }) => hands)), [
    [{ ada: ["ace"], bob: 1 }, { ada: ["ace", "two"], bob: 1 }],
    [{ ada: 1, bob: ["king"] }, { ada: 2, bob: ["king"] }, { ada: 2, bob: ["queen"] }],
  ]);
  assert.deepEqual(ada.updates("/views/table").map(({ diff }) => diff?.length), [undefined, 1]);
  assert.doesNotMatch(ada.frames.join(), /king|queen/);
  assert.doesNotMatch(bob.frames.join(), /"ace"|"two"/);
  assert.deepEqual((await follow(ada, "/views/game")).errors, ["forbidden"]);
});

everywhere("a view catches up after a drop, and no version passes for another user's", async (scene) => {
  const { client, host, proxy } = scene;
  await host.set("/views/game", game(["ace"], ["king"]));
  const network = await proxy();
  const ada = client({ credentials: "ada", url: network.url });
  const table = await follow(ada, "/views/table");
  network.disconnect();
  await host.set("/views/game", game(["two"], ["king"]));
  network.offline = false;
  await roundTrip(ada);
  await ada.dispatch("/set", { "/views/game": game(["three"], ["king"]) });
  assert.deepEqual(table.map(({ hands }) => hands.ada), [["ace"], ["two"], ["three"]]);

  const preloaded = await preload(client({ credentials: "ada" }), ["/views/table", "/views/round"]);
  assert.deepEqual(preloaded.stores["/views/table"].value, table.at(-1));
  const bob = client({ credentials: "bob", plugins: [startWith(preloaded)] });
  await follow(bob, "/views/table");
  await roundTrip(bob);
  assert.deepEqual(bob.get("/views/table").hands, { ada: 1, bob: ["king"] });
});

everywhere("a view that throws ends its own subscribers, and not the action", async ({ client, host }) => {
  const [ada, bob] = ["ada", "bob"].map((credentials) => tapped(client, { credentials }));
  const fragile = await Promise.all([ada, bob].map((one) => follow(one, "/views/fragile")));
  const brittle = await Promise.all([ada, bob].map((one) => follow(one, "/views/brittle")));
  await ada.dispatch("/set", { "/any/ada": "own", "/any/brittle": true });
  await roundTrip(bob);
  assert.deepEqual([...fragile, ...brittle].map(({ errors }) => errors), [
    ["folded"],
    [],
    ["internal"],
    ["internal"],
  ]);
  assert.deepEqual([ada.get("/views/fragile"), bob.get("/views/fragile")], [undefined, "fine"]);
  assert.doesNotMatch(bob.frames.join(), /folded|secret/);
  assert.equal((await host.observed("errors")).length, 1);
  assert.deepEqual((await follow(ada, "/views/fragile")).errors, ["folded"]);
  await ada.dispatch("/set", { "/any/ada": null });
  assert.deepEqual(await follow(ada, "/views/fragile"), ["fine"]);
});

everywhere("renewed credentials run a view again, and only a change is sent", async ({ client, host }) => {
  const credentials = { id: "ada", role: "player" };
  await host.set("/views/game", game(["ace"], ["king"]));
  const ada = tapped(client, { credentials });
  const other = client({ credentials });
  const [roles, others] = await Promise.all([ada, other].map((one) => follow(one, "/views/role")));
  await follow(ada, "/views/table");
  ada.renew({ id: "ada", role: "admin" });
  await until(() => roles.length === 2);
  assert.deepEqual([roles, ada.updates("/views/table").length], [["player", "admin"], 1]);
  ada.renew(credentials);
  await until(() => roles.length === 3);
  await ada.dispatch("/set", { "/views/game": game(["two"], ["king"]) });
  assert.deepEqual([roles, others, ada.saw("close")], [["player", "admin", "player"], ["player"], []]);
  assert.deepEqual(ada.updates("/views/table").map(({ diff }) => diff?.length), [undefined, 1]);
  const versions = ada.updates("/views/role").map(({ version }) => version);
  assert.ok(versions[0] < versions[1] && versions[1] < versions[2], `${versions}`);
});

everywhere("the released client takes a view for a store", async (scene) => {
  const { server: { url }, hub, transport, host } = scene;
  const options = { url, hub, transports: [transport], credentials: "ada" };
  const text = "a long text, which a newer client would get a splice of. ".repeat(4);
  await host.set("/any/ada", { text, RULES });
  const preloaded = await released.preload(new released.Uplink(options), ["/views/mine"]);
  const ada = new released.Uplink({ ...options, plugins: [released.startWith(preloaded)] });
  scene.cleanups.push(() => ada.close());
  const newer = tapped(scene.client, { credentials: "ada" });
  const [mine] = await Promise.all([ada, newer].map((one) => follow(one, "/views/mine")));
  await roundTrip(ada);
  await ada.dispatch("/set", { "/any/ada": { text: `${text}!`, RULES } });
  await roundTrip(newer);
  assert.deepEqual(mine.map((value) => value.text), [text, `${text}!`]);
  assert.equal(newer.updates("/views/mine").at(-1).diff[0].op, "splice");
});

onEachRuntime("a view runs once for each user, and only for what it read", async ({ client, host }) => {
  const clients = ["ada", "ada", { id: "ada", role: "admin" }, "bob"].map((credentials) =>
    client({ credentials })
  );
  const stops = clients.map((one) => one.subscribeTo("/views/mine", () => {}));
  await Promise.all(clients.map(roundTrip));
  const after = async (values) => (await host.dispatch("/set", values), runs(host, "mine"));
  assert.equal(await after({ "/any/cyd": 1 }), 3);
  assert.equal(await after({ "/any/bob": 1 }), 4);
  assert.equal(await after({ "/any/ada": 2 }), 6);
  await becomes(() => clients.map((one) => one.get("/views/mine")), [2, 2, 2, 1]);
  stops[0]();
  stops[2]();
  clients[3].close();
  await becomes(async () => (await host.stats()).connections, 3);
  await Promise.all(clients.slice(0, 3).map(roundTrip));
  assert.equal(await after({ "/any/ada": 3, "/any/bob": 3 }), 7);
});

onEachRuntime("what a view rests on follows what it read last", async ({ client, host }) => {
  const ada = client();
  const pointed = await follow(ada, "/views/pointed");
  await ada.dispatch("/set", { "/any/pointer": "/any/a" });
  await ada.dispatch("/ping");
  await ada.dispatch("/set", { "/any/a": 1 });
  await ada.dispatch("/delete", "/any/a");
  assert.deepEqual([pointed, await runs(host, "pointed")], [[{ counter: 0 }, null, 1, null], 4]);
});

onEachRuntime("a view of a list runs again only for the range that it read", async ({ client, host }) => {
  const ada = client();
  const change = (...call) => ada.dispatch("/views/log", call);
  for (const id of "bcd") await change("set", id, 0);
  const latest = await follow(ada, "/views/latest");
  await change("set", "a", 1);
  await change("set", "b", 1);
  assert.equal(await runs(host, "latest"), 1);
  await change("set", "c", 1);
  await change("delete", "d");
  await change("set", "e", 2);
  await change("clear");
  const shown = latest.map((items) => items.map(({ id, value }) => id + value).join());
  assert.deepEqual(shown, ["c0,d0", "c1,d0", "b1,c1", "c1,e2", ""]);
});

onEachRuntime("a view that never reads user is computed and encoded once", async ({ wire, host }) => {
  const sockets = [];
  for (const credentials of ["ada", "bob", undefined]) {
    sockets.push(await wire({ credentials, stores: { "/views/round": null } }));
    await sockets.at(-1).next("update");
  }
  await host.set("/views/game", game(["ace"], []));
  await host.set("/views/game", game(["ace"], [], 1));
  await Promise.all(sockets.map((socket) => socket.next("update", ({ diff }) => diff)));
  assert.equal(new Set(sockets.map(({ frames }) => frames.at(-1))).size, 1);
  assert.deepEqual(sockets.map((socket) => socket.all("update").length), [2, 2, 2]);
  assert.equal((await host.get("/views/round")).round, 1);
  assert.equal(await runs(host, "round"), 3);
});

onEachRuntime("a view is shared in just those states in which it does not read user", async (scene) => {
  const { client, host } = scene;
  await host.set("/views/game", game(["ace"], ["king"], 1));
  const clients = ["ada", "bob", "bob"].map((credentials) => tapped(client, { credentials }));
  await Promise.all(clients.map((one) => follow(one, "/views/showdown")));
  const after = async (next) => {
    const before = await runs(host, "showdown");
    await host.set("/views/game", next);
    await Promise.all(clients.map(roundTrip));
    return [await runs(host, "showdown") - before, ...clients.map((one) => one.get("/views/showdown"))];
  };
  assert.deepEqual(await after(game(["two"], ["ten"])), [2, ["two"], ["ten"], ["ten"]]);
  assert.deepEqual(await after(game(["six"], ["ten"])), [2, ["six"], ["ten"], ["ten"]]);
  assert.doesNotMatch(clients[1].frames.join(), /two|six/);
  for (const open of [game(["six"], ["ten"], 1), game(["six"], [], 1)]) {
    assert.deepEqual(await after(open), [1, open.hands, open.hands, open.hands]);
  }
});

onEachRuntime("a GET of a view is the caller's, with an ETag that tells nothing more", async (scene) => {
  const get = async (user, tag, key = "/views/table") => {
    const response = await scene.request(key, { headers: { "X-User": user, "If-None-Match": tag ?? "" } });
    return { status: response.status, tag: response.headers.get("ETag"), text: await response.text() };
  };
  await scene.host.set("/views/game", game(["ace"], ["king"]));
  const { tag, text } = await get("ada");
  assert.deepEqual(JSON.parse(text), hideOtherHands(game(["ace"], ["king"]), "ada"));
  assert.deepEqual([(await get("ada", tag)).status, (await get("bob", tag)).status], [304, 200]);
  await follow(scene.client({ credentials: "ada" }), "/views/table");
  assert.match((await get("bob")).text, /king/);
  await scene.host.set("/views/game", game(["ace"], ["queen"]));
  assert.equal((await get("ada", tag)).status, 304);
  await scene.host.set("/views/game", game(["two"], ["queen"]));
  const { stores } = await (await scene.request("/_read", {
    body: ["/views/table", "/ping"],
    headers: { "X-User": "ada" },
  })).json();
  assert.deepEqual(stores["/views/table"].value.hands, { ada: ["two"], bob: 1 });
  for (const held of [tag, '"0"', `"${stores["/views/table"].version}"`]) {
    assert.equal((await get("ada", held)).status, 200);
  }
  assert.deepEqual((await scene.host.get("/views/table")).hands, { ada: 1, bob: 1 });
});

onEachRuntime("a mistake with a view is an error that names the fix", async ({ client, host, request }) => {
  const ada = client({ credentials: "ada" });
  const faults = {
    date: ["not_json", /"\/when" is a Date/],
    nothing: ["bad_definition", /Return null/],
    promise: ["bad_definition", /must be synchronous/],
    large: ["store_too_large", /the view "\/views\/fragile"/],
    mutate: ["internal", /log/],
    nested: ["bad_definition", /is a view.*stores that it is computed from/],
    greedy: ["too_large", /read a range/],
  };
  for (const [fault, [code, message]] of Object.entries(faults)) {
    await host.set("/any/ada", fault);
    assert.deepEqual((await follow(ada, "/views/fragile")).errors, [code]);
    const { error } = await (await request("/views/fragile", { headers: { "X-User": "ada" } })).json();
    assert.match(`${error.code} ${error.message}`, new RegExp(`^${code} .*${message.source}`));
  }
  const misuses = [
    () => ada.dispatch("/set", { "/views/table": 1 }),
    () => ada.dispatch("/delete", "/views/table"),
    () => ada.dispatch("/views/get"),
    () => ada.fetch("/views/guarded-by-view"),
    () => host.set("/views/table", 1),
  ];
  for (const misuse of misuses) {
    assert.match((await failsWith(misuse, "bad_definition")).message, /is a view/);
  }
});

onEachRuntime("a slow reader of a view skips to its latest value", async ({ wire, host }) => {
  const deaf = await wire({ protocol: 1, credentials: "ada", stores: { "/views/mine": null } });
  await deaf.next("update");
  await host.dispatch("/fill", ["/any/ada", 1_100_000]);
  for (const n of [1, 2, 3]) await host.set("/any/ada", n);
  assert.equal(await runs(host, "mine"), 2);
  deaf.send({ type: "ack", id: (await deaf.next("mark")).id });
  await deaf.next("update", ({ value }) => value === 3);
  assert.deepEqual(deaf.all("update").map(({ value }) => value), [null, 3]);
});

onEachRuntime("the bridges serve a view as a store", async ({ server, hub, host }) => {
  await host.set("/any/ada", "for ada");
  const query = `EIO=3&transport=websocket&hub=${hub}`;
  const headers = { "X-User": "ada" };
  const open = async (path, first) => {
    const socket = new WebSocket(`${server.origin.replace("http", "ws")}${path}?${query}`, { headers });
    const heard = [];
    socket.onmessage = ({ data }) => heard.push(data);
    await until(() => heard.length > 0);
    for (const [event, params] of first) socket.send(event(params));
    return { socket, heard };
  };
  const nexus = await open("/engine.io/", [
    [(params) => `4${JSON.stringify({ event: "subscribeTo", params })}`, { path: "/views/mine" }],
  ]);
  const io = await open("/socket.io/", [[(key) => `42["subscribeTo",{"key":"${key}"}]`, "/views/mine"]]);
  await until(() => io.heard.join().includes("for ada") && nexus.heard.join().includes("nextVersion"));
  await host.set("/any/ada", "again");
  await until(() =>
    io.heard.join().includes("again") && nexus.heard.join().split("nextVersion").length === 3
  );
  const { nextVersion } = JSON.parse(nexus.heard.at(-1).slice(1)).params;
  const fetched = await fetch(`${server.origin}/views/mine?hub=${hub}&v=${nextVersion}`, { headers });
  assert.equal(await fetched.json(), "again");
  for (const { socket } of [nexus, io]) socket.close();
});

onEachRuntime("a view shows nothing of a commit that was not saved", async (scene) => {
  const ada = scene.client({ credentials: "ada" });
  const mine = await follow(ada, "/views/mine");
  const mend = await breakDisk(scene);
  await failsWith(scene.host.set("/any/ada", "lost"), "storage_failed").finally(mend);
  await ada.dispatch("/set", { "/any/ada": "kept" });
  assert.deepEqual(mine, [null, "kept"]);
});

onEachRuntime("a deploy that changes a view's function reaches subscribers and caches", async (scene) => {
  const clients = ["ws", "sse", "poll"].map((name) => scene.client({ transports: [name] }));
  await scene.host.dispatch("/ping");
  const greetings = await Promise.all(clients.map((one) => follow(one, "/views/greeting")));
  const before = await scene.request("/views/greeting");
  await before.body.cancel();
  await scene.server.restart({ greeting: "hi" });
  const headers = { "If-None-Match": before.headers.get("ETag") };
  assert.equal(await (await scene.request("/views/greeting", { headers })).json(), "hi 1");
  await Promise.all(clients.map(roundTrip));
  await scene.host.dispatch("/ping");
  await becomes(() => greetings, Array(3).fill(["hello 1", "hi 1", "hi 2"]));
});
