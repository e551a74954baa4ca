// Other libraries' real clients, against the fixture app.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { ROOT } from "../../../scripts/bundle.ts";
import { Child } from "../../../scripts/processes.ts";
import { startTask } from "../../harness/browser.ts";
import { follow, Scene, suite } from "../../harness/suite.ts";
import { becomes, sleep, until } from "../../harness/wait.ts";
import { drive, installLegacy, LEGACY } from "../legacy.ts";

await installLegacy();

const TEXT = "é라😀\n~m~";
const VIBE = "ws sse streamxhr streamxdr streamiframe longpollajax longpollxdr longpolljsonp".split(" ");
const { onEachRuntime } = suite({ bridges: "all" });

/** The client subscribes, dispatches, is refused a guarded store, and sees what a native client does. */
async function converse(scene, name, options, { events = true } = {}) {
  const legacy = drive(scene, name, options);
  const native = scene.client();
  const seen = await follow(native, legacy.key);
  await becomes(() => seen.at(-1)?.text, TEXT).catch(() => legacy.saw("any write"));
  await Promise.all([
    legacy.saw("text", TEXT),
    legacy.saw("result", "é라😀"),
    legacy.saw("refused", "forbidden"),
  ]);
  legacy.write = (text) => native.dispatch("/set", { [legacy.key]: { ...seen.at(-1), text } });
  for (const text of ["ñ라😀 one", "ñ라😀 two"]) {
    await legacy.write(text);
    await legacy.saw("text", text);
  }
  await native.dispatch("/emit", ["/chat", "ü😀"]);
  if (events) await legacy.saw("event", "ü😀");
  assert.deepEqual(legacy.all("leaked"), []);
  return legacy;
}

/** These clients cannot name a hub. */
const inDefaultHub = (body) => (scene) => body(Object.assign(scene, { hub: "default" }));

for (const name of ["eio-1.5", "eio-1.8", "eio-6"]) {
  onEachRuntime(
    `${name} carries native frames by polling, by WebSocket, and across the upgrade`,
    async (scene) => {
      const ways = [{ transports: ["polling"] }, { transports: ["websocket"] }, {}];
      await (await Promise.all(ways.map((options) => converse(scene, name, options))))[2].saw("upgraded");
    },
  );
}

onEachRuntime(
  "the eio-1.5 browser bundle gets the binary bodies that it needs",
  (scene) => converse(scene, "eio-1.5 bundle", { transports: ["polling"] }),
);

for (const version of [2, 4]) {
  onEachRuntime(
    `socket.io-client ${version} has events, acks, binary, namespaces and questions`,
    async (scene) => {
      const ways = [{ transports: ["polling"] }, { transports: ["websocket"] }, { namespace: "/uplink" }];
      for (
        const legacy of await Promise.all(ways.map((way) => converse(scene, "socketIo", { version, ...way })))
      ) {
        await legacy.saw("bytes", [1, 255]);
        assert.equal(await scene.host.ask(await legacy.saw("session"), "double", 21), 42);
      }
    },
  );
}

onEachRuntime("Socket.IO's auth is the credentials, and a guid keeps its subscriptions", async (scene) => {
  const ada = await converse(scene, "socketIo", { version: 4, auth: { id: "ada" } });
  await ada.saw("user", "ada");
  await drive(scene, "socketIo", { version: 4, auth: { id: "ada", ttl: -1 } }).saw("connectError", "expired");
  await drive(scene, "socketIo", { version: 4, namespace: "/nope" }).saw("connectError", "Invalid namespace");
  await scene.server.restart();
  await ada.write("after the restart");
  await ada.saw("text", "after the restart");
});

onEachRuntime("Vibe works over all eight transports, with replies both ways", async (scene) => {
  for (const legacy of await Promise.all(VIBE.map((transport) => converse(scene, "vibe", { transport })))) {
    assert.equal(await scene.host.ask(await legacy.saw("session"), "double", 21), 42);
  }
});

onEachRuntime(
  "key order reaches clients that are sent whole values, and one that applies diffs",
  inDefaultHub(async (scene) => {
    const clients = [
      converse(scene, "socketIo", { version: 4 }),
      converse(scene, "nexus", {}, { events: false }),
    ];
    const long = "x".repeat(500);
    const orders = [{ a: 1, b: 2, long }, { b: 2, long, a: 1 }, { c: 3, b: 2, long, a: 1 }, {
      a: 1,
      long,
      b: 2,
    }];
    for (const legacy of await Promise.all(clients)) {
      for (const value of orders) {
        await legacy.write(value);
        await legacy.saw("text", value);
      }
    }
  }),
);

onEachRuntime(
  "Nexus Uplink follows stores and dispatches, also across a restart",
  inDefaultHub(async (scene) => {
    const legacy = await converse(scene, "nexus", {}, { events: false });
    assert.ok(await legacy.saw("session"), "its POSTs run in its socket's session");
    await scene.server.restart();
    await legacy.write("again");
    await legacy.saw("result", "again");
    await legacy.write("and a diff");
    await legacy.saw("text", "and a diff");
  }),
);

onEachRuntime(
  "R.Uplink is recovered with its subscriptions, and sees a new pid",
  inDefaultHub(async (scene) => {
    const legacy = await converse(scene, "rUplink");
    await scene.host.log("warn", "careful", { to: { session: await legacy.saw("session") } });
    await legacy.saw("notice", "careful");
    await scene.server.restart({ version: crypto.randomUUID() });
    await legacy.saw("recovered", true);
    await legacy.write("after the restart");
    await Promise.all([legacy.saw("text", "after the restart"), legacy.saw("reloaded")]);
    assert.deepEqual(legacy.all("recovered"), [false, true]);
  }),
);

onEachRuntime(
  "Socket.IO 0.6 carries native messages",
  inDefaultHub((scene) =>
    Promise.all(
      ["websocket", "xhr-polling"].map((name) => converse(scene, "sio-0.6", { transports: [name] })),
    )
  ),
);

onEachRuntime(
  "Minotaur carries native messages, with its credentials",
  inDefaultHub(async (scene) => {
    await (await converse(scene, "minotaur")).saw("user", "ada");
  }),
);

const brief = suite({ bridges: "defaults", limits: { leaseMs: 600 } });

brief.onEachRuntime("a bridged client outlives the lease while its own heartbeat holds", async (scene) => {
  const clients = await Promise.all([converse(scene, "socketIo", { version: 4 }), converse(scene, "eio-6")]);
  await sleep(1200);
  for (const legacy of clients) await legacy.write("still here").then(() => legacy.saw("text", "still here"));
  assert.equal(clients[0].all("session").length, 1);
});

Deno.test("the compat task serves the example with every module on", async () => {
  await using server = await startTask("compat");
  await using scene = new Scene(server, "ws", "default");
  assert.equal(
    await (await fetch(`${server.origin}/ping`, { method: "POST", body: '{"guid":"g"}' })).json(),
    1,
  );
  assert.deepEqual(await (await scene.request("/ping")).json(), { counter: 1 });
  await drive(scene, "socketIo", { version: 4, key: "/ping" }).saw("session");
  for (
    const path of ["/engine.io/?EIO=4&transport=polling", "/socket.io/xhr-polling//1", "/minotaur_connect"]
  ) {
    assert.match(await (await fetch(server.origin + path)).text(), /[0-9a-f]{32}/);
  }
});

onEachRuntime("the manual's Socket.IO example subscribes and dispatches", async (scene) => {
  const code = /```js\n(.*?)```/s.exec(readFileSync(`${ROOT}docs/compatibility.md`, "utf8"))[1]
    .replace("socket.io-client", "sio-4")
    .replace("http://127.0.0.1:8000", scene.server.origin)
    .replace(`"default"`, `"${scene.hub}"`);
  const page = new Child(["node", "--input-type=module", "-e", code], {
    cwd: LEGACY,
    env: { NO_COLOR: "1" },
  });
  scene.cleanups.push(() => page.stop());
  await until(() => page.output.includes("/ping { counter: 1 }") && /^1$/m.test(page.output));
});
