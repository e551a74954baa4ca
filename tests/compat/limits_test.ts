// What bridges must fit: clients' limits, a Durable Object's timers, and a clock that is set.
import assert from "node:assert/strict";
import { bridges } from "../../examples/compat/bridges.ts";
import { defineUplink } from "../../mod.ts";
import { systemClock } from "../../server/common/clock.ts";
import { Translator } from "../../server/compat/common/translator.ts";
import { EngineServer } from "../../server/compat/engine_io/server.ts";
import { createUplink } from "../../server/deno/mod.ts";
import { becomes, until } from "../harness/wait.ts";

const HOUR = 3_600_000;
const app = defineUplink().store("/count", { initial: 0 })
  .action("/count", (tx) => tx.update("/count", (count) => count + 1));

function replace(object, name, replacement) {
  const original = object[name];
  object[name] = replacement(original);
  return { [Symbol.dispose]: () => object[name] = original };
}

const setClock = (shift) => replace(Date, "now", (now) => () => now() + shift);

/** A polling session. Only its handshake has `extra`. */
async function polling(handle, path, revision, extra = "") {
  const address = `http://localhost${path}?EIO=${revision}&transport=polling`;
  const [sid] = /[0-9a-f]{32}/.exec(await (await handle(new Request(address + extra))).text());
  const get = (query = "") => handle(new Request(`${address}&sid=${sid}${query}`));
  const post = (body) => handle(new Request(`${address}&sid=${sid}`, { method: "POST", body }));
  return { get, post, packets: async () => (await (await get()).text()).split("\x1e") };
}

/** The Engine.IO layer with no hub. */
function engine(options = {}) {
  const sockets = [];
  const server = new EngineServer(options, (socket) => sockets.push(socket));
  const handle = (request) => server.handle(request, { head: { url: request.url, headers: [] } });
  return {
    sockets,
    open: (revision, extra) => polling(handle, "/", revision, extra),
    [Symbol.dispose]: () => server.close(),
  };
}

function bridged() {
  const uplink = createUplink(app, { dataDir: ":memory:", bridges });
  return {
    handle: (request) => uplink.bridgeRoutes.fetch(request),
    [Symbol.asyncDispose]: () => uplink.close(),
  };
}

Deno.test("Engine.IO 3 remembers b64 from the handshake, and puts a 4 before binary either way", async () => {
  using server = engine();
  const [text, binary] = [await server.open(3, "&b64=1"), await server.open(3)];
  for (const socket of server.sockets) socket.send(new Uint8Array([1, 2, 3]));
  assert.equal(await (await text.get("&t=x")).text(), "6:b4AQID");
  assert.deepEqual([...await (await binary.get()).bytes()], [1, 4, 255, 4, 1, 2, 3]);
});

Deno.test("a poll carries at most 16 packets, and a close comes after the last", async () => {
  for (const count of [15, 16, 17, 31, 32, 100]) {
    using server = engine();
    const session = await server.open(4);
    const sent = Array.from({ length: 16 + count }, (_, n) => `${n}`);
    for (const text of sent) server.sockets[0].send(text);
    const polls = [await session.packets()];
    server.sockets[0].close();
    while (polls.at(-1).at(-1) !== "1" && polls.length < 20) polls.push(await session.packets());
    assert.deepEqual(polls.flat(), [...sent.map((text) => `4${text}`), "1"]);
    assert.equal(Math.max(...polls.map((packets) => packets.length)), 16);
  }
});

Deno.test("a ping does not wait behind a backlog", async () => {
  using server = engine({ pingInterval: 20 });
  const session = await server.open(4);
  const [socket] = server.sockets;
  const ping = Promise.withResolvers();
  for (let n = 0; n < 100; n++) socket.send("x");
  socket.clock.after(20, ping.resolve);
  await ping.promise;
  assert.ok((await session.packets()).includes("2"));
});

Deno.test("Engine.IO's heartbeat takes no notice of a clock that is set", async () => {
  {
    using server = engine();
    const session = await server.open(4);
    using _ = setClock(HOUR);
    server.sockets[0].send("alive");
    assert.deepEqual(await session.packets(), ["4alive"]);
  }
  using server = engine({ pingInterval: 100, pingTimeout: 100 });
  await server.open(4);
  using _ = setClock(-HOUR);
  await becomes(() => server.sockets[0].open, false);
});

Deno.test("a bridged session's actions still run when it returns after the clock went back", async () => {
  await using server = bridged();
  const count = async () => {
    const session = await polling(server.handle, "/socket.io/", 4);
    await session.post("40");
    await session.packets();
    await session.post('42["handshake",{"guid":"same"}]\x1e421["dispatch",{"action":"/count"}]');
    const reply = await until(async () =>
      (await session.packets()).find((packet) => packet.startsWith("431"))
    );
    await session.post("1");
    return JSON.parse(reply.slice(3))[0];
  };
  assert.deepEqual(await count(), { result: 1 });
  using _ = setClock(-HOUR);
  assert.deepEqual(await count(), { result: 2 });
});

Deno.test("a translator's ids start above the last that the hub names", () => {
  const [frames, lastId] = [[], (Date.now() + HOUR) * 1000];
  let hub;
  const connect = (socket) => (hub = socket, { receive: (frame) => frames.push(JSON.parse(frame)) });
  const wire = { clock: systemClock() };
  const translator = new Translator({ definition: app["~definition"], connect }, wire, {
    emit() {},
    ended() {},
  });
  translator.send("handshake", { guid: "same" });
  hub.send(JSON.stringify({ type: "handshake-ack", lastId }));
  for (let n = 0; n < 2; n++) translator.send("dispatch", { action: "/count" });
  hub.close();
  assert.deepEqual(frames.slice(1).map(({ id }) => id), [lastId + 1, lastId + 2]);
});

Deno.test("a bridge's connections share one timer", async () => {
  const pending = new Set();
  const counted = (set) => (task, ms) => {
    const id = set(() => (pending.delete(id), task()), ms);
    // What the hub sets on a bridge's call, as for a handshake, is not the bridge's.
    const { stack } = new Error();
    if (stack.includes("/server/compat/") && !stack.includes("/server/hub/")) pending.add(id);
    return id;
  };
  using _timeouts = replace(globalThis, "setTimeout", counted);
  using _intervals = replace(globalThis, "setInterval", counted);
  using _cleared = replace(globalThis, "clearTimeout", (clear) => (id) => (pending.delete(id), clear(id)));
  {
    await using server = bridged();
    const get = async (path) =>
      assert.equal((await server.handle(new Request(`http://localhost${path}`))).status, 200);
    for (let n = 0; n < 20; n++) {
      await get("/engine.io/?EIO=4&transport=polling");
      for (const revision of [3, 4]) await get(`/socket.io/?EIO=${revision}&transport=polling`);
      await get(`/vibe?id=${crypto.randomUUID()}&when=open&transport=longpollajax`);
      await get("/socket.io/xhr-polling//1");
      await get("/minotaur_connect");
    }
    assert.ok(pending.size > 0 && pending.size <= bridges.length, `${pending.size} timers`);
  }
  await becomes(() => pending.size, 0);
});
