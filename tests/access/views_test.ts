// The cases of access_test.ts that concern reading, for views. windows_and_views_test.ts has the rest.
import assert from "node:assert/strict";
import { open } from "../harness/lists.ts";
import { follow, roundTrip, suite } from "../harness/suite.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";

const { everywhere, onEachRuntime } = suite({ origins: ["*"] });

const statusOf = async (response) => (await response.body?.cancel(), response.status);

everywhere("a refused client gets no view, and runs none", async ({ client, wire, host }) => {
  const intruder = client({ credentials: "intruder" });
  assert.deepEqual((await follow(intruder, "/views/table")).errors, ["unauthorized"]);
  await failsWith(intruder.fetch("/views/table"), "unauthorized");
  const socket = await wire(null);
  socket.send([
    { type: "handshake", guid: "g", credentials: "intruder", stores: { "/views/table": null } },
    { type: "subscribeTo", key: "/views/round" },
  ]);
  await until(() => socket.closed);
  assert.deepEqual([socket.messages.map(({ type }) => type), await host.observed("runs")], [["close"], []]);
});

everywhere("a view is of the cookie's user, unless a wildcard origin sent it", async ({ client, host }) => {
  await host.set("/views/game", { hands: { ada: ["ace"] } });
  for (const [origin, hand] of [[{}, ["ace"]], [{ Origin: "https://anyone.example" }, 1]]) {
    const one = client({ request: { headers: { Cookie: "user=ada", ...origin } } });
    const values = [...await follow(one, "/views/table"), await one.fetch("/views/table")];
    assert.deepEqual(values.map(({ hands }) => hands.ada), [hand, hand]);
  }
});

everywhere("a wildcard origin's cookie opens no window or view", async ({ client, request }) => {
  const headers = { Cookie: "user=ada", Origin: "https://anyone.example" };
  const guest = client({ request: { headers } });
  assert.deepEqual((await open(guest, "/inbox/ada", { last: 5 })).errors, ["forbidden"]);
  assert.deepEqual((await follow(guest, "/views/inbox/ada")).errors, ["forbidden"]);
  for (const path of ["/inbox/ada", "/views/inbox/ada"]) {
    assert.equal(await statusOf(await request(path, { headers })), 403);
  }
});

onEachRuntime("another user who presents a guid and a version gets nothing of its view", async (scene) => {
  await scene.host.set("/any/ada", "private");
  const owner = await scene.wire({ credentials: "ada", stores: { "/views/mine": null } });
  const [{ epoch, session }, { version }] = [await owner.next("handshake-ack"), await owner.next("update")];
  const forged = { credentials: "mallory", guid: owner.guid, session, epoch, cursor: 0 };
  const thief = await scene.wire({ ...forged, stores: { "/views/mine": version } });
  assert.equal((await thief.next("update")).value, null);
  await scene.host.set("/any/ada", "private again");
  await owner.next("update", ({ value }) => value === "private again");
  thief.send({ type: "subscribeTo", key: "/views/mine", version });
  await becomes(() => thief.all("update").map(({ value }) => value), [null, null]);
});

everywhere("a view's guard holds for subscribe, GET and a read of several", async (scene) => {
  const { client, host, request } = scene;
  await host.set("/users/ada", { name: "private" });
  const [ada, bob] = ["ada", "bob"].map((credentials) => client({ credentials }));
  assert.deepEqual(await follow(ada, "/views/users/%61da"), [{ name: "private" }]);
  assert.deepEqual((await follow(bob, "/views/users/ada")).errors, ["forbidden"]);
  assert.deepEqual((await follow(bob, "/views/promised")).errors, ["bad_definition"]);
  await failsWith(bob.fetch("/views/users/ada"), "forbidden");
  const response = await request("/views/users/ada", { headers: { "X-User": "ada" } });
  assert.deepEqual(await response.json(), { name: "private" });
  assert.match(response.headers.get("Cache-Control"), /no-store/);
  const headers = { "X-User": "bob", "If-None-Match": response.headers.get("ETag") };
  assert.equal(await statusOf(await request("/views/users/ada", { headers })), 403);
  assert.equal(await statusOf(await request("/_read", { headers, body: ["/views/users/ada"] })), 403);
});

onEachRuntime("no other spelling slips past a view's guard", async ({ wire }) => {
  const spellings = ["%61da", "ada/", "/ada", "./ada", "bob/../ada", "bob%2F..%2Fada", "%2561da"];
  const socket = await wire({ credentials: "bob" });
  socket.send(spellings.map((end) => ({ type: "subscribeTo", key: `/views/users/${end}` })));
  await until(() => socket.all("error").length === spellings.length);
  assert.deepEqual(socket.all("update"), []);
});

everywhere("a member who is removed gets no more of a view, live or on resume", async (scene) => {
  const { client, host, proxy } = scene;
  await host.set("/members", ["ada", "bob", "cyd"]);
  const network = await proxy();
  const clients = [["ada"], ["bob", { url: network.url }], ["cyd"]]
    .map(([credentials, options]) => client({ credentials, ...options }));
  const secrets = await Promise.all(clients.map((one) => follow(one, "/views/secret")));
  network.disconnect();
  await host.dispatch("/set", { "/secret": "changed in the same commit", "/members": ["cyd"] });
  network.offline = false;
  await Promise.all(clients.map(roundTrip));
  assert.deepEqual(secrets, [["hidden"], ["hidden"], ["hidden", "changed in the same commit"]]);
  assert.deepEqual(secrets.map(({ errors }) => errors), [["forbidden"], ["forbidden"], []]);
});

onEachRuntime("a view's guard runs again on renewed credentials", async ({ wire }) => {
  const ada = await wire({ credentials: { id: "ada", role: "admin" }, stores: { "/views/admin": null } });
  await ada.next("update");
  ada.send({ type: "renew", credentials: { id: "ada", role: "user" } });
  const { key, error } = await ada.next("error");
  assert.deepEqual([key, error.code, ada.closed], ["/views/admin", "forbidden", false]);
});

onEachRuntime("a view stops with credentials that expire, and with a disconnect", async (scene) => {
  const { wire, host } = scene;
  const stores = { "/views/mine": null };
  const [ada, bob] = [
    await wire({ credentials: { id: "ada", ttl: 300 }, stores }),
    await wire({ credentials: "bob", stores }),
  ];
  await bob.next("update");
  await host.disconnect({ user: "bob" });
  await until(() => ada.closed && bob.closed);
  const { length } = await host.observed("runs");
  await host.dispatch("/set", { "/any/ada": "later", "/any/bob": "later" });
  assert.equal((await host.observed("runs")).length, length);
  assert.doesNotMatch([ada.frames, bob.frames].join(), /"later"/);
});

everywhere("a client that comes back as another user is shown that user's view", async (scene) => {
  await scene.host.dispatch("/set", { "/any/ada": "hers", "/any/bob": "his" });
  let user = "ada";
  const shared = scene.client({ credentials: () => user });
  const mine = await follow(shared, "/views/mine");
  user = "bob";
  await shared.reauthenticate();
  assert.deepEqual(mine, ["hers", "his"]);
});
