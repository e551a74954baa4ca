import assert from "node:assert/strict";
import { request as httpRequest } from "node:http";
import { follow, listen, roundTrip, suite } from "../harness/suite.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";

const { everywhere, onEachRuntime } = suite();

const statusAndCode = async (response) => [response.status, (await response.json())?.error?.code];

everywhere(
  "a refusal is readable, final or retryable, and leaves nothing behind",
  async ({ client, server, host }) => {
    const intruder = client({ credentials: "intruder" });
    const seen = follow(intruder, "/ping");
    assert.equal((await failsWith(intruder.dispatch("/ping"), "unauthorized")).message, "Not you");
    assert.deepEqual([await seen, (await seen).errors, intruder.state], [[], ["unauthorized"], "closed"]);
    await failsWith(intruder.fetch("/ping"), "unauthorized");

    const early = client({ credentials: "early" });
    await until(() => early.saw("waiting").length >= 2);
    assert.equal(early.saw("error")[0][0].message, "Come back later");
    early.close();

    const { message } = await failsWith(client({ credentials: "bug" }).dispatch("/ping"), "unauthorized");
    assert.doesNotMatch(message, /secret/);
    assert.match((await host.observed("errors"))[0].message, /a secret of the server/);
    if (server.runtime === "deno") {
      assert.deepEqual(await host.sql("SELECT * FROM uplink_hubs WHERE hub = :hub"), []);
    } else assert.deepEqual(await host.sql("SELECT name FROM sqlite_master"), []);
  },
);

onEachRuntime("what follows a refused handshake is never run or answered", async ({ wire, host }) => {
  const socket = await wire(null);
  socket.send([
    { type: "handshake", guid: "g", credentials: "intruder" },
    { type: "subscribeTo", key: "/ping" },
    { type: "dispatch", id: 1, action: "/ping" },
  ]);
  const rude = await wire(null);
  rude.send({ type: "subscribeTo", key: "/ping" });
  await until(() => socket.closed && rude.closed);
  assert.deepEqual([socket, rude].map(({ messages }) => messages.map(({ type }) => type)), [["close"], [
    "close",
  ]]);
  assert.deepEqual(await host.stats(), { connections: 0, sessions: 0, stores: 0, commits: 0 });
});

everywhere("authenticate sees cookies and credentials of any shape", async ({ client, request }) => {
  const byCookie = client({ request: { headers: { Cookie: "user=ada" } } });
  assert.equal((await byCookie.dispatch("/whoami/x")).user, "ada");
  assert.equal(await client({ credentials: { id: "é", role: "admin" } }).fetch("/admin"), "hidden");
  const response = await request("/whoami/x", { method: "POST", headers: { Authorization: "Bearer bob" } });
  assert.deepEqual(await response.json(), { user: "bob", tag: "x" });
});

everywhere("another user who presents a guid gets nothing of its session", async ({ wire, client, host }) => {
  const owner = await wire({ credentials: "ada", stores: { "/users/ada": null }, events: ["/chat"] });
  owner.send({ type: "dispatch", id: 1, action: "/echo", params: "private" });
  const { epoch, session } = await owner.next("handshake-ack");
  await owner.next("reply");
  await host.emit("/chat", "private", { to: { session } });
  const forged = JSON.stringify({ guid: owner.guid, session, epoch, cursor: 0, acked: 0 }).slice(1, -1);
  for (const credentials of ["mallory", undefined]) {
    const frames = [];
    const transport = (next) => (name, events) => {
      const link = next(name, { ...events, onFrame: (frame) => (frames.push(frame), events.onFrame(frame)) });
      return { ...link, send: (frame) => link.send(frame.replace(/"guid":"[^"]+"/, forged)) };
    };
    const thief = client({ credentials, plugins: [{ transport }] });
    await listen(thief, "/chat");
    assert.notEqual(thief.sessionId, session);
    assert.doesNotMatch(frames.join(), /private|users/);
  }
  assert.equal(owner.closed, false);
});

onEachRuntime("a link's id is 128 random bits, and a guess reaches nothing", async ({ request }) => {
  const { id } = await (await request("/_poll", { body: "\n0" })).json();
  assert.match(id, /^[0-9a-f]{32}$/);
  const guess = "0".repeat(32);
  assert.deepEqual(await statusAndCode(await request("/_poll", { body: `${guess}\n0` })), [410, "closed"]);
  assert.deepEqual(await statusAndCode(await request("/_send", { body: `${guess}\n{}` })), [410, "closed"]);
});

everywhere(
  "guards hold for subscribe, listen and GET, however the key is spelled",
  async ({ client, host, request }) => {
    await host.set("/users/ada", { name: "private" });
    const [ada, bob] = ["ada", "bob"].map((credentials) => client({ credentials }));
    assert.deepEqual([await follow(ada, "/users/%61da"), await ada.fetch("/users/ada")].flat(), [
      { name: "private" },
      { name: "private" },
    ]);
    assert.deepEqual((await follow(bob, "/users/ada")).errors, ["forbidden"]);
    assert.deepEqual((await listen(bob, "/whispers")).errors, ["forbidden"]);
    assert.deepEqual((await follow(bob, "/promised")).errors, ["bad_definition"]);
    await failsWith(bob.fetch("/users/ada"), "forbidden");
    const response = await request("/users/ada", { headers: { "X-User": "ada" } });
    assert.match(response.headers.get("Cache-Control"), /no-store/);
    await response.body.cancel();
    const conditional = await request("/users/ada", {
      headers: { "If-None-Match": response.headers.get("ETag") },
    });
    assert.deepEqual(await statusAndCode(conditional), [403, "forbidden"]);
  },
);

onEachRuntime(
  "no other spelling slips past a guard or makes a second store",
  async ({ wire, host, server, hub }) => {
    await host.set("/users/ada", { name: "private" });
    const spellings = [
      "/users/%61da",
      "/%75sers/ada",
      "/users/ada/",
      "/users//ada",
      "//users/ada",
      "/users/./ada",
    ]
      .concat(
        "/users/bob/../ada",
        "/users/bob/%2e%2e/ada",
        "/users/bob%2F..%2Fada",
        "/users%2Fada",
        "/users/%2561da",
      );
    const socket = await wire({ credentials: "bob" });
    socket.send(spellings.map((key) => ({ type: "subscribeTo", key })));
    await until(() => socket.all("error").length === spellings.length);
    assert.deepEqual(socket.all("update"), []);
    for (const key of spellings) {
      // Not by fetch, which would tidy the path before sending it.
      const options = {
        port: server.port,
        host: "127.0.0.1",
        path: `/uplink${key}?hub=${hub}`,
        headers: { "X-User": "bob" },
      };
      const { statusCode } = await new Promise((resolve) =>
        httpRequest(options, (reply) => resolve(reply.resume())).end()
      );
      assert.ok([403, 404].includes(statusCode), `${key}: ${statusCode}`);
    }
    for (const key of ["/any/é", "/any/%C3%A9", "/any/%c3%a9", "/%61ny/é"]) await host.set(key, key);
    assert.equal((await host.stats()).stores, 2);
  },
);

everywhere(
  "a member who is removed gets nothing later, live or on resume",
  async ({ client, host, proxy }) => {
    await host.set("/members", ["ada", "bob"]);
    const network = await proxy();
    const clients = [client({ credentials: "ada" }), client({ credentials: "bob", url: network.url })];
    const secrets = await Promise.all(clients.map((one) => follow(one, "/secret")));
    const whispers = await Promise.all(clients.map((one) => listen(one, "/whispers")));
    network.disconnect();
    await host.dispatch("/set", { "/secret": "changed in the same commit", "/members": [] });
    await host.emit("/whispers", "later");
    network.offline = false;
    await Promise.all(clients.map(roundTrip));
    assert.deepEqual([secrets, whispers], [[["hidden"], ["hidden"]], [[], []]]);
    for (const { errors } of [...secrets, ...whispers]) assert.deepEqual(errors, ["forbidden"]);
    assert.equal(clients[0].get("/secret"), undefined);
  },
);

// On servers of its own, as it holds their clocks back.
suite().everywhere(
  "credentials are renewed on the live connection, and guards run again",
  async ({ client }) => {
    let asked = 0;
    const ada = client({
      credentials: () => ({ id: "ada", ttl: 1500, clockWaits: true, role: ++asked < 3 ? "admin" : "user" }),
    });
    const admin = await follow(ada, "/admin");
    await becomes(() => admin.errors, ["forbidden"]);
    await roundTrip(ada);
    assert.deepEqual([admin, ada.saw("close")], [["hidden"], []]);
  },
);

everywhere("a client that does not renew is cut off", async ({ client }) => {
  // On a busy machine the first credentials may run out before the connection has opened.
  let opened = false;
  const ada = client({ credentials: () => opened ? new Promise(() => {}) : { id: "ada", ttl: 500 } });
  ada.on("open", () => opened = true);
  await becomes(() => ada.saw("close").map(([reason]) => reason.code), ["expired"]);
}, { together: true });

everywhere("pending actions are never sent as another user", async ({ connected, client, proxy, host }) => {
  let user = "ada";
  const network = await proxy();
  const shared = await connected({ url: network.url, credentials: () => user });
  network.disconnect();
  await until(() => shared.state !== "open");
  const queued = failsWith(shared.dispatch("/ping"), "unauthorized");
  user = "bob";
  network.offline = false;
  await queued;
  await failsWith(client({ user: "ada", credentials: "bob" }).dispatch("/ping"), "unauthorized");
  assert.deepEqual(await host.get("/ping"), { counter: 0 });
});

everywhere(
  "the host disconnects a session or a user, for good or with a retry",
  async ({ connected, host, proxy }) => {
    const network = await proxy();
    const [ada, away] = [
      await connected({ credentials: "ada" }),
      await connected({ credentials: "ada", url: network.url }),
    ];
    const bob = await connected({ credentials: "bob" });
    assert.equal(await host.disconnect({ session: bob.sessionId }, { retry: true }), 1);
    await becomes(() => bob.saw("open").map(([, recovered]) => recovered), [false, true]);
    network.disconnect();
    await host.disconnect({ user: "ada" }, { message: "Signed out" });
    network.offline = false;
    await until(() => ada.state === "closed" && away.state === "closed");
    for (const one of [ada, away]) {
      assert.equal(
        (await failsWith(one.dispatch("/ping"), "disconnected")).message,
        "Signed out",
      );
    }
    assert.equal(bob.state, "open");
  },
);

everywhere(
  "an UplinkError reaches the caller, and any other only onError",
  async ({ client, host, request }) => {
    const ada = client();
    const own = await failsWith(ada.dispatch("/misdeed", "own"), "sold_out");
    assert.deepEqual([own.message, own.details], ["None left", { waiting: 3 }]);
    assert.doesNotMatch((await failsWith(ada.dispatch("/misdeed", "bug"), "internal")).message, /secret/);
    const response = await request("/misdeed", { body: '"bug"' });
    assert.equal(response.status, 500);
    assert.doesNotMatch(await response.text(), /secret/);
    assert.deepEqual((await host.observed("errors")).map(({ message }) => /a secret/.test(message)), [
      true,
      true,
    ]);
  },
);

onEachRuntime("schemas of any library check input, stores and events", async ({ client }) => {
  const ada = client();
  const paths = async (...call) =>
    (await failsWith(ada.dispatch(...call), "invalid")).details.map(({ path }) => path);
  assert.deepEqual(await ada.dispatch("/zod", { tags: [" a "], extra: 1 }), { tags: ["a"] });
  assert.deepEqual(await ada.dispatch("/valibot", { tags: ["a"] }), { tags: ["a"] });
  for (const action of ["/zod", "/valibot"]) {
    assert.deepEqual(await paths(action, { tags: ["a", 2] }), [["tags", 1]]);
  }
  assert.deepEqual(await paths("/set", { "/checked": { age: -1 } }), [["age"]]);
  assert.deepEqual(await paths("/emit", ["/checked", { text: 1 }]), [["text"]]);
});

/** The status of each way in, for a request with these headers. */
async function waysIn({ request, wire }, headers) {
  const status = async (path, body) => {
    const response = await request(path, { body, headers });
    await response.body?.cancel();
    return response.status;
  };
  const socket = await wire(null, { headers });
  return [
    socket.closed ? 403 : 200,
    await status("/_sse"),
    await status("/_poll", "\n0"),
    await status("/ping", ""),
  ]
    .concat(await status("/_send", "no link\n{}") === 403 ? 403 : 200);
}

suite({ origins: ["https://friend.example"] }).onEachRuntime(
  "origins are checked on every way in",
  async (scene) => {
    const { host } = new URL(scene.server.url);
    const cases = [
      [200, {}],
      [200, { Origin: `http://${host}` }],
      [200, { Origin: `https://${host}` }],
      [200, { Origin: "https://friend.example" }],
      [200, {
        Origin: "https://public.example",
        "X-Forwarded-Host": "public.example",
        "X-Forwarded-Proto": "https",
      }],
      [403, { Origin: `http://${host}`, "X-Forwarded-Proto": "https" }],
      [403, { Origin: "https://friend.example.evil.example" }],
      [403, { Origin: "http://127.0.0.1:1" }],
      [403, { Origin: "null" }],
    ];
    for (const [status, headers] of cases) {
      assert.deepEqual(await waysIn(scene, headers), Array(5).fill(status), JSON.stringify(headers));
    }
    assert.deepEqual(await scene.host.get("/ping"), { counter: 5 });
    const { headers } = await scene.request("/ping", { method: "OPTIONS", headers: cases[3][1] });
    assert.equal(headers.get("Access-Control-Allow-Origin"), "https://friend.example");
    assert.equal(headers.get("Access-Control-Allow-Credentials"), "true");
  },
);

suite({ origins: ["*"] }).everywhere(
  "a wildcard origin never brings its cookies",
  async ({ client, request }) => {
    const headers = { Origin: "https://anyone.example", Cookie: "user=ada" };
    assert.equal((await client({ request: { headers } }).dispatch("/whoami/x")).user, undefined);
    const response = await request("/whoami/x", { method: "POST", headers });
    assert.deepEqual(await response.json(), { tag: "x" });
    assert.equal(response.headers.get("Access-Control-Allow-Origin"), "*");
    assert.equal(response.headers.get("Access-Control-Allow-Credentials"), null);
  },
);
