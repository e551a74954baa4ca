// The other protocols at the level of their bytes, and the rules that hold for all bridges.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { run } from "../../../scripts/processes.ts";
import { ServerProcess } from "../../../scripts/server_process.ts";
import { haveBrowser, useBrowser } from "../../harness/browser.ts";
import { suite } from "../../harness/suite.ts";
import { becomes, until } from "../../harness/wait.ts";
import { installLegacy, LEGACY } from "../legacy.ts";

await installLegacy();

const echoServer = (config) =>
  new ServerProcess("deno", config, { entry: "examples/compat/echo.ts" }).start();
const echo = await echoServer({ pingInterval: 60_000, maxPayload: 1000 });
Deno.test.afterAll(() => echo.remove());

async function polling(base, revision, extra = "", headers = {}) {
  const address = `${base}?EIO=${revision}&transport=polling${extra}`;
  const opened = await (await fetch(address, { headers })).text();
  const sid = /[0-9a-f]{32}/.exec(opened)[0];
  const get = () => fetch(`${address}&sid=${sid}`, { headers });
  const post = (body, more) =>
    fetch(`${address}&sid=${sid}`, { method: "POST", body, headers: { ...headers, ...more } });
  return { opened, sid, get, post, read: async () => (await get()).text() };
}

async function webSocket(base, query) {
  const socket = Object.assign(new WebSocket(`${base.replace("http", "ws")}?transport=websocket&${query}`), {
    binaryType: "arraybuffer",
    heard: [],
  });
  socket.onmessage = ({ data }) =>
    socket.heard.push(typeof data === "string" ? data : [...new Uint8Array(data)]);
  socket.next = async () => (await until(() => socket.heard.length), socket.heard.shift());
  socket.ended = () => until(() => socket.readyState === WebSocket.CLOSED);
  await until(() => socket.readyState !== WebSocket.CONNECTING);
  return socket;
}

const [ENGINE, SOCKET] = ["engine", "socket"].map((name) => `${echo.origin}/${name}.io/`);

Deno.test("Engine.IO opens with exactly its five keys, and refuses a bad request", async () => {
  const { sid, ...rest } = JSON.parse((await polling(ENGINE, 4)).opened.slice(1));
  assert.deepEqual(rest, {
    upgrades: ["websocket"],
    pingInterval: 60_000,
    pingTimeout: 200,
    maxPayload: 1000,
  });
  assert.match((await polling(ENGINE, 3)).opened, /^\d+:0\{/);
  const bad = [
    "transport=polling",
    "EIO=5&transport=polling",
    "EIO=4",
    "EIO=4&transport=x",
    "EIO=4&transport=websocket",
  ];
  for (const query of [...bad, `EIO=4&transport=polling&sid=x${sid}`, "EIO=3&transport=polling&j=alert(1)"]) {
    assert.equal((await fetch(`${ENGINE}?${query}`)).status, 400, query);
  }
  assert.equal((await (await fetch(`${ENGINE}?EIO=4&transport=polling`, { method: "POST" })).json()).code, 2);
});

Deno.test("Engine.IO's polling bodies carry text and binary in each encoding", async () => {
  const doubled = "10:4" + Buffer.from("é라😀").toString("latin1");
  for (const [revision, body] of [[4, "4é라😀\x1ebAQID"], [3, "5:4é라😀6:b4AQID"], [3, doubled]]) {
    const session = await polling(ENGINE, revision, "&b64=1");
    assert.deepEqual([await (await session.post(body)).text(), await session.read()], ["ok", body]);
  }
  const binary = await polling(ENGINE, 3);
  const bytes = new Uint8Array([0, 3, 255, 52, 0xc3, 0xa9, 1, 4, 255, 4, 1, 2, 3]);
  await binary.post(bytes, { "Content-Type": "application/octet-stream" });
  assert.deepEqual(await (await binary.get()).bytes(), bytes);
  const jsonp = await polling(ENGINE, 3, "&j=7");
  await jsonp.post(new URLSearchParams({ d: "6:4a\\n\\\\nb" }));
  assert.equal(await jsonp.read(), '___eio[7]("6:4a\\n\\\\nb");');
});

Deno.test("Engine.IO closes on a bad body, a goodbye, or a second poll", async () => {
  for (const [body, status] of [["abc", 400], ["", 400], ["4" + "x".repeat(1000), 413]]) {
    const session = await polling(ENGINE, 4);
    assert.deepEqual([(await session.post(body)).status, (await session.get()).status], [status, 400]);
  }
  const twice = await polling(ENGINE, 4);
  const [first, second] = (await Promise.all([twice.get(), twice.get()])).sort((a, b) => a.status - b.status);
  assert.deepEqual([await first.text(), second.status, (await twice.get()).status], ["1", 400, 400]);
  const leaving = await polling(ENGINE, 4);
  await leaving.post("1");
  assert.equal((await leaving.get()).status, 400);
});

Deno.test("Engine.IO upgrades once, and keeps what was queued", async () => {
  const session = await polling(ENGINE, 4);
  const socket = await webSocket(ENGINE, `EIO=4&sid=${session.sid}`);
  socket.send("2probe");
  assert.equal(await socket.next(), "3probe");
  await session.post("4during");
  assert.equal(await session.read(), "6");
  for (const frame of ["5", new Uint8Array([1, 2])]) socket.send(frame);
  assert.deepEqual([await socket.next(), await socket.next(), (await session.get()).status], ["4during", [
    1,
    2,
  ], 400]);
  await (await webSocket(ENGINE, `EIO=4&sid=${session.sid}`)).ended();
  socket.send("abc");
  await socket.ended();
});

Deno.test("Engine.IO's heartbeat runs each revision's way, and ends a silent session", async () => {
  await using quick = await echoServer({ pingInterval: 100, pingTimeout: 1000 });
  const [three, four] = await Promise.all(
    [3, 4].map((n) => webSocket(`${quick.origin}/engine.io/`, `EIO=${n}`)),
  );
  await Promise.all([three.next(), four.next()]);
  for (let i = 0; i < 3; i++) {
    assert.equal(await four.next(), "2");
    four.send("3");
    three.send("2");
    assert.equal(await three.next(), "3");
  }
  await Promise.all([three.ended(), four.ended()]);
});

Deno.test("Socket.IO has namespaces, acks and attachments, and is strict", async () => {
  const socket = await webSocket(SOCKET, "EIO=4");
  const exchange = async (frames, ...expected) => {
    frames.forEach((frame) => socket.send(frame));
    for (const one of expected) {
      (one instanceof RegExp ? assert.match : assert.deepEqual)(await socket.next(), one);
    }
  };
  const placeholder = '{"_placeholder":true,"num":0}';
  await exchange(["40"], /^0\{/, /^40\{"sid":"\w+"\}$/, '42["auth",{}]');
  await exchange(['40/custom,{"a":1}'], /^40\/custom,\{"sid"/, '42/custom,["auth",{"a":1}]');
  await exchange(["40/nope"], '44/nope,{"message":"Invalid namespace"}');
  await exchange(["41/custom", '42456["message-with-ack",1,"é"]'], '43456[1,"é"]');
  await exchange(
    [`451-["message",${placeholder}]`, new Uint8Array([7])],
    `451-["message-back",${placeholder}]`,
    [7],
  );
  socket.close();
  const tooFew = `451-["message",${placeholder.replace("0", "5")}]`;
  await Promise.all(
    [[], ["4abc"], ["40", "42{}"], ["40", '42abc["message"]'], ["40", tooFew, new Uint8Array(1)]].map(
      async (frames) => {
        const rude = await webSocket(SOCKET, "EIO=4");
        frames.forEach((frame) => rude.send(frame));
        await rude.ended();
      },
    ),
  );
});

Deno.test("Vibe's own suite passes", async () => {
  const command =
    "node -r ./vibe_shim.cjs node_modules/mocha/bin/_mocha node_modules/vibe-protocol/test/server.js -R dot";
  // It mostly waits for heartbeats, so its eight transports run side by side.
  const transports = "ws sse streamxhr streamxdr streamiframe longpollajax longpollxdr longpolljsonp".split(
    " ",
  );
  const reports = await Promise.all(
    transports.map((transport) =>
      run([...command.split(" "), "--grep", `transport ${transport} `], {
        cwd: LEGACY,
        env: { PORT: `${echo.port}` },
      })
    ),
  );
  assert.equal(reports.reduce((sum, report) => sum + Number(/(\d+) passing/.exec(report)[1]), 0), 104);
});

Deno.test("an attachment serves one placeholder, and a flood of packets ends the session", async () => {
  const socket = await webSocket(SOCKET, "EIO=4");
  const placeholder = '{"_placeholder":true,"num":0}';
  for (const frame of ["40", `451-["message",${placeholder},${placeholder}]`, new Uint8Array(1)]) {
    socket.send(frame);
  }
  await socket.ended();
  await using roomy = await echoServer({ pingInterval: 60_000 });
  const session = await polling(`${roomy.origin}/engine.io/`, 3, "&b64=1");
  assert.equal((await session.post("1:6".repeat(300_000))).status, 400);
});

const whoAmI = JSON.stringify([{ type: "handshake", guid: "g" }, {
  type: "dispatch",
  id: 1,
  action: "/whoami/x",
}]);
const VIBE_ID = "0123456789abcdef";
const all = suite({ bridges: "all" });

all.onEachRuntime(
  "origins hold on bridges, and only a request that names its origin has cookies",
  async (scene) => {
    const { origin } = scene.server;
    const headers = { Cookie: "user=ada" };
    for (
      const path of [
        "/engine.io/",
        "/socket.io/",
        "/vibe",
        "/socket.io/xhr-polling//1",
        "/minotaur_connect",
        "/ping",
      ]
    ) {
      assert.equal(
        (await fetch(origin + path, { headers: { Origin: "https://evil.example" } })).status,
        403,
        path,
      );
    }
    const replyTo = async (read) => {
      let text = "";
      while (!text.includes("tag")) text += await read();
      return /ada/.test(text);
    };
    const plain = await polling(`${origin}/engine.io/`, 4, `&hub=${scene.hub}`, headers);
    await plain.post(`4${whoAmI}`);
    const jsonp = await polling(`${origin}/engine.io/`, 4, `&hub=${scene.hub}&j=0`, headers);
    await jsonp.post(new URLSearchParams({ d: `4${whoAmI}` }));
    const vibe = `${origin}/vibe?hub=${scene.hub}&id=${VIBE_ID}`;
    await fetch(`${vibe}&when=open&transport=longpollajax`, { headers });
    await fetch(vibe, {
      method: "POST",
      body: 'data={"id":"0","type":"dispatch","data":{"action":"/whoami/x"},"reply":true}',
    });
    const readVibe = async () => (await fetch(`${vibe}&when=poll`)).text();
    assert.deepEqual(await Promise.all([plain.read, jsonp.read, readVibe].map(replyTo)), [
      true,
      false,
      false,
    ]);

    const callback = "callback=alert(1);x";
    for (
      const path of [
        `/minotaur_connect?${callback}`,
        `/vibe?id=x${VIBE_ID}&when=open&transport=longpolljsonp&${callback}`,
      ]
    ) {
      assert.equal((await fetch(origin + path)).status, 400);
    }
    assert.match(
      await (await fetch(`${origin}/minotaur_connect`, { headers: { "X-User": "intruder" } })).text(),
      /con_err.*Not you/,
    );
  },
);

all.onEachRuntime("a Nexus socket with no guid is nobody's session", async ({ server, hub }) => {
  const socket = await webSocket(`${server.origin}/engine.io/`, `EIO=3&hub=${hub}`);
  socket.send(`4${JSON.stringify({ event: "subscribeTo", params: { path: "/ping" } })}`);
  await until(() => socket.heard.some((text) => text.includes("handshakeAck")));
  const response = await fetch(`${server.origin}/whoami/x?hub=${hub}`, { method: "POST", body: "{}" });
  assert.deepEqual(await response.json(), { tag: "x" });
  socket.close();
});

all.onEachRuntime(
  "a client that leaves with its replies unread frees its link",
  async ({ server, hub, host }) => {
    const session = await polling(`${server.origin}/socket.io/`, 3, `&b64=1&hub=${hub}`);
    const packet = `421${JSON.stringify(["dispatch", { action: "/echo", params: "x".repeat(300_000) }])}`;
    for (let i = 0; i < 8; i++) await session.post(`${packet.length}:${packet}`);
    await session.post("1:1");
    await becomes(async () => Object.values(await host.stats()).slice(0, 2), [0, 0]);
  },
);

all.onDeno("joining or leaving during a shutdown does not crash it", async ({ server, hub, host }) => {
  const address = `${server.origin}/socket.io/`;
  const [leaving, joining] = [
    await webSocket(address, `EIO=4&hub=${hub}`),
    await webSocket(address, `EIO=4&hub=${hub}`),
  ];
  leaving.send("40");
  await until(() => leaving.heard.length === 2);
  for (const event of [["dispatch", { action: "/gated" }], ["unhandshake"]]) {
    leaving.send(`42${JSON.stringify(event)}`);
  }
  await until(async () => (await host.observed("prepared")).length);
  const stopped = server.process.stop("SIGTERM");
  await until(() => host.stats().then(() => false, () => true));
  joining.send("40");
  assert.equal((await stopped).code, 0, server.process.output);
  await server.start();
});

suite({ bridges: "defaults" }).onEachRuntime("JSONP is off unless asked for", async ({ server }) => {
  const paths = ["/engine.io/?EIO=3&transport=polling&j=0", "/socket.io/?EIO=3&transport=polling&j=0"]
    .concat(
      "/socket.io/jsonp-polling//1/0",
      `/vibe?id=${VIBE_ID}&when=open&transport=longpolljsonp&callback=f`,
    );
  assert.deepEqual(await Promise.all(paths.map(async (path) => (await fetch(server.origin + path)).status)), [
    400,
    400,
    404,
    501,
  ]);
});

if (haveBrowser()) {
  const profile = useBrowser();
  // JSONP sends by submitting a form, which takes a real browser.
  all.onEachRuntime("Socket.IO 0.6 and Engine.IO work over JSONP in Chromium", async (scene) => {
    scene.hub = "default";
    const page = await (await profile(scene)).visit(`${scene.server.url}/ping`);
    for (const script of ["sio-0.6/support/socket.io-client/socket.io.js", "eio-1.8/engine.io.js"]) {
      await page.addScriptTag({ path: `${LEGACY}/node_modules/${script}` });
    }
    await page.evaluate(() => {
      const frame = (guid) =>
        JSON.stringify([
          { type: "handshake", guid },
          ...["/any/jsonp", "/secret"].map((key) => ({ type: "subscribeTo", key })),
          { type: "dispatch", id: 1, action: "/echo", params: "é라😀\n" },
        ]);
      const heard = globalThis.heard = [[], []];
      const note = (i, { result, value, error }) =>
        heard[i].push(...[result ?? value ?? error?.code ?? []].flat());
      const old = new io.Socket(location.hostname, { port: location.port, transports: ["jsonp-polling"] });
      old.on("connect", () => old.send(frame("a"))).on("message", (message) => note(0, message)).connect();
      const engine = eio(location.origin, { forceJSONP: true, upgrade: false });
      engine.on("message", (text) => [JSON.parse(text)].flat().forEach((message) => note(1, message))).send(
        frame("b"),
      );
    });
    const heard = async () => (await page.evaluate(() => heard)).map((list) => list.sort());
    await becomes(heard, Array(2).fill(["forbidden", "é라😀\n"]));
    await scene.client().dispatch("/set", { "/any/jsonp": "ñ😀" });
    await becomes(heard, Array(2).fill(["forbidden", "é라😀\n", "ñ😀"]));
  });
}
