import assert from "node:assert/strict";
import { presence } from "../../../client/presence.ts";
import { follow, listen, roundTrip, suite } from "../../harness/suite.ts";
import { becomes, failsWith, until } from "../../harness/wait.ts";

const MiB = 1 << 20;
const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);
const codeOf = async (response) => [response.status, (await response.json()).error?.code];
const errorCodes = (client) => client.saw("error").map(([error]) => error.code);

const { everywhere, onEachRuntime } = suite();

everywhere("an action that can never be accepted fails alone, and at once", async ({ client }) => {
  const ada = client();
  const [first, , , , last] = await Promise.all([
    ada.dispatch("/ping"),
    failsWith(ada.dispatch("/echo", "é".repeat(MiB / 2)), "too_large"),
    failsWith(ada.dispatch("/echo", JSON.parse(nested(65))), "too_deep"),
    failsWith(ada.dispatch(`/whoami/${"k".repeat(1024)}`), "key_too_long"),
    ada.dispatch("/ping"),
    ada.dispatch("/echo", JSON.parse(nested(64))),
  ]);
  assert.deepEqual([first, last], [1, 2]);
  const largest = "x".repeat(MiB - 100);
  assert.ok(
    (await Promise.all([1, 2, 3, 4].map(() => ada.dispatch("/echo", largest)))).every((text) =>
      text === largest
    ),
  );
  assert.deepEqual((await follow(ada, `/any/${"k".repeat(1024)}`)).errors, ["key_too_long"]);
  assert.deepEqual(ada.saw("close"), []);
});

onEachRuntime("a request over a limit gets that limit's code", async ({ request }) => {
  const chunked = ReadableStream.from(Array(17).fill(new Uint8Array(MiB / 16).fill(32)));
  assert.deepEqual(await codeOf(await request("/echo", { body: chunked })), [413, "too_large"]);
  assert.deepEqual(await codeOf(await request("/echo", { body: " ".repeat(MiB + 1) })), [413, "too_large"]);
  assert.deepEqual(await codeOf(await request("/echo", { body: nested(400_000) })), [400, "too_deep"]);
  assert.deepEqual(await codeOf(await request(`/any/${"k".repeat(1024)}`)), [414, "key_too_long"]);
  assert.deepEqual(await codeOf(await request("/fill", { body: ["/any/x", 4 * MiB] })), [
    413,
    "store_too_large",
  ]);
});

onEachRuntime("a bad frame gets an error, and the connection goes on", async ({ wire }) => {
  const socket = await wire();
  await socket.next("handshake-ack");
  for (const frame of ["{", "null", '{"type":"what"}', '{"type":"dispatch","id":"1"}']) socket.send(frame);
  socket.socket.send(new Uint8Array(4));
  socket.send({ type: "dispatch", id: 1, action: "/echo", params: "x".repeat(MiB) });
  socket.send(`{"type":"dispatch","id":2,"action":"/echo","params":${nested(400_000)}}`);
  socket.send({ type: "dispatch", id: 3, action: "/ping" });
  await becomes(() => socket.all("reply").map(({ result, error }) => result ?? error.code), [
    "too_large",
    "too_deep",
    1,
  ]);
  assert.deepEqual(socket.all("error").map(({ error }) => error.code), Array(5).fill("bad_request"));
  assert.equal((await (await wire({ protocol: 2 })).next("close")).error.code, "unsupported_protocol");
});

everywhere(
  "a session may have 1,000 subscriptions, also across a restart",
  async ({ client, server, host }) => {
    const ada = client();
    const key = (n) => `/any/${"k".repeat(100)}${n}`;
    for (let n = 0; n < 999; n++) ada.subscribeTo(key(n), () => {});
    const last = await follow(ada, key(999));
    assert.deepEqual((await listen(ada, "/chat")).errors, ["too_many_subscriptions"]);
    await server.restart();
    await host.set(key(999), 1);
    await becomes(() => last, [null, 1]);
  },
);

const tight = suite({
  limits: {
    actionsPerSecond: 40,
    messagesPerSecond: 50,
    handshakeMs: 700,
    prepareMs: 200,
    connections: 3,
    sessions: 4,
  },
});

tight.everywhere("a client over the action rate is paced, and loses nothing", async ({ client }) => {
  const ada = client();
  const numbers = Array.from({ length: 90 }, (_, n) => n + 1);
  const started = Date.now();
  assert.deepEqual(await Promise.all(numbers.map(() => ada.dispatch("/ping"))), numbers);
  assert.ok(Date.now() - started >= 1200, "50 actions were over the burst");
  assert.deepEqual(ada.saw("close"), []);
}, { together: true });

tight.onEachRuntime(
  "a client that floods is closed, and its neighbour is not",
  async ({ wire, connected, host }) => {
    const ada = await connected();
    const [actions, pings] = [await wire(), await wire()];
    await Promise.all([actions.next("handshake-ack"), pings.next("handshake-ack")]);
    actions.send(Array.from({ length: 500 }, (_, n) => ({ type: "dispatch", id: n + 1, action: "/ping" })));
    pings.send(Array(500).fill({ type: "subscribeTo", key: "/ping" }));
    for (const socket of [actions, pings]) {
      assert.equal(
        (await socket.next("close")).error.code,
        "rate_limited",
      );
    }
    assert.deepEqual(await host.get("/ping"), { counter: actions.all("reply").length });
    await roundTrip(ada);
    assert.deepEqual(ada.saw("close"), []);
  },
);

tight.everywhere("the handshake and prepare have their time, and no more", async ({ wire, client, host }) => {
  const silent = await wire(null);
  const stuck = client({ credentials: "stuck", reconnect: false });
  const ada = client();
  await Promise.all([failsWith(ada.dispatch("/gated", 1), "prepare_timeout"), ada.dispatch("/append", 2)]);
  await host.set("/any/gate", true);
  assert.equal((await silent.next("close")).error.code, "handshake_timeout");
  await becomes(() => errorCodes(stuck), ["handshake_timeout"]);
  assert.deepEqual(await host.get("/list"), [2]);
});

tight.everywhere("a hub takes only so many connections and sessions", async ({ wire, client, host }) => {
  const open = async () => {
    const socket = await wire();
    await socket.next("handshake-ack");
    return socket;
  };
  const sockets = [await open(), await open(), await open()];
  const fourth = client();
  await until(() => errorCodes(fourth).includes("too_many_connections"));
  sockets.forEach(({ socket }) => socket.close());
  await roundTrip(fourth);
  await becomes(async () => (await host.stats()).connections, 1);
  const fifth = client();
  await until(() => errorCodes(fifth).includes("too_many_sessions"));
  fourth.close();
  await roundTrip(fifth);
});

suite({ limits: { messageBytes: 2000 } }).everywhere(
  "a handshake that cannot fit is not retried",
  async (scene) => {
    const ada = scene.client();
    for (let n = 0; n < 300; n++) ada.subscribeTo(`/any/${n}`, () => {});
    await failsWith(ada.dispatch("/ping"), "too_large");
    await failsWith(
      async () => presence(await scene.connected(), "/here").set("x".repeat(2000)),
      "too_large",
    );
  },
);
