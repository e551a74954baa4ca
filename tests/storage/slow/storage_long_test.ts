import assert from "node:assert/strict";
import { defineUplink } from "../../../mod.ts";
import { createUplink } from "../../../server/deno/mod.ts";
import { Server } from "../../harness/servers.ts";
import { breakDisk, follow, listen, logIsTrimmed, roundTrip, Scene, suite } from "../../harness/suite.ts";
import { becomes, failsWith, until } from "../../harness/wait.ts";

const { everywhere, onEachRuntime, onDeno } = suite();

onEachRuntime("after kill -9 every acknowledged write is there", async ({ client, server, host }) => {
  const ada = client({ reconnect: false });
  const acknowledged = [];
  // Enough to pass a checkpoint, so that both the records and the log's tail are read back.
  const all = Array.from({ length: 1500 }, (_, n) => `${n} ${"x".repeat(300)}`);
  const sending = all.map((item) =>
    ada.dispatch("/append", item).then(() => acknowledged.push(item), () => {})
  );
  await until(() => acknowledged.length >= 1100);
  await server.restart();
  await Promise.all(sending);
  const stored = await host.get("/list");
  assert.ok(stored.length >= acknowledged.length);
  assert.deepEqual(stored, all.slice(0, stored.length));
  assert.ok(
    (await host.sql("SELECT key FROM uplink_records WHERE hub = :hub ORDER BY key")).some(({ key }) =>
      key === "store:/list"
    ),
  );
});

onEachRuntime("a store of 4 MiB is kept in rows under 2 MB", async ({ client, server, host }) => {
  const ada = client();
  await ada.dispatch("/fill", ["/any/big", 1_000_000, "😀"]);
  for (let i = 0; i < 4; i++) await ada.dispatch("/fill", ["/any/other", 4_000_000, `${i}`]);
  await failsWith(ada.dispatch("/fill", ["/any/big", 1_100_000, "😀"]), "store_too_large");
  await server.restart();
  assert.ok((await follow(ada, "/any/big"))[0].text === "😀".repeat(1_000_000));
  assert.ok((await host.get("/any/other")).text === "3".repeat(4_000_000));
  for (const table of ["log", "records", "overflow"]) {
    const [{ most }] = await host.sql(`SELECT max(length(CAST(text AS BLOB))) AS most FROM uplink_${table}`);
    assert.ok(most > 0 && most < 2_000_000, `${table}: ${most}`);
  }
});

onEachRuntime("a new initial reaches unwritten stores and spares written ones", async (scene) => {
  const { server, client, host } = scene;
  const padding = "x".repeat(500);
  await server.restart({ initial: { counter: 0, padding } });
  await host.dispatch("/ping");
  const unwritten = await follow(client({ hub: `${scene.hub}-b` }), "/ping");
  await server.restart({ initial: undefined });
  assert.deepEqual(await host.get("/ping"), { counter: 1, padding });
  await becomes(() => unwritten.at(-1), { counter: 0 });
});

onEachRuntime(
  "a newer format is refused clearly, and left alone",
  async ({ server, host, client, request }) => {
    await host.dispatch("/ping");
    await host.sql("UPDATE uplink_meta SET format = format + 1 WHERE hub = :hub");
    await server.restart();
    assert.match((await failsWith(host.get("/ping"), "unsupported_format")).message, /format 3.*Upgrade/);
    assert.equal((await request("/ping")).status, 500);
    await failsWith(client().dispatch("/ping"), "unsupported_format");
    await host.sql("UPDATE uplink_meta SET format = format - 1 WHERE hub = :hub");
    assert.deepEqual(await host.get("/ping"), { counter: 1 });
  },
);

everywhere(
  "a failed write rejects its actions, sends nothing and changes nothing",
  async ({ client, host, runtime }) => {
    const [ada, bob] = [client(), client()];
    const [seen, heard] = [await follow(bob, "/ping"), await listen(bob, "/chat")];
    await ada.dispatch("/ping");
    const mend = await breakDisk({ host, runtime });
    await Promise.all([
      failsWith(ada.dispatch("/ping"), "storage_failed"),
      failsWith(ada.dispatch("/emit", ["/chat", "lost"]), "storage_failed"),
      failsWith(host.dispatch("/ping"), "storage_failed"),
    ]);
    assert.deepEqual(await host.get("/ping"), { counter: 1 });
    const late = client();
    await until(() => late.saw("error").some(([error]) => error.code === "storage_failed"));
    await mend();
    assert.equal(await ada.dispatch("/ping"), 2);
    await Promise.all([bob, late].map(roundTrip));
    assert.deepEqual([seen.map((ping) => ping.counter), heard], [[0, 1, 2], []]);
  },
);

onEachRuntime(
  "a late copy of an action that a failed write rejected does not run",
  async ({ wire, host, runtime }) => {
    const socket = await wire();
    await socket.next("handshake-ack");
    const mend = await breakDisk({ host, runtime });
    socket.send({ type: "dispatch", id: 1, action: "/ping" });
    await socket.next("reply");
    await mend();
    socket.send({ type: "dispatch", id: 1, action: "/ping" });
    await becomes(() => socket.all("reply").map(({ error }) => error?.code), [
      "storage_failed",
      "storage_failed",
    ]);
    assert.deepEqual(await host.get("/ping"), { counter: 0 });
  },
);

Deno.test("when files really cannot grow, memory stays equal to the disk [deno]", async () => {
  const prefix = ["sh", "-c", 'trap "" XFSZ; ulimit -f 4000; exec "$@"', "sh"];
  await using server = await new Server("deno", {}, { prefix, flags: ["--no-code-cache"] }).start();
  await using scene = new Scene(server);
  const ada = scene.client();
  let count = 0;
  await failsWith(async () => {
    while (count < 500) count = await ada.dispatch("/append", "x".repeat(20_000));
  }, "storage_failed");
  assert.equal((await scene.host.get("/list")).length, count);
  server.launch.prefix = [];
  await server.restart();
  assert.equal(await ada.dispatch("/append", "more room"), count + 1);
});

const brief = suite({ limits: { retentionMs: 300, sessionMs: 400, leaseMs: 900, heartbeatMs: 100 } });

brief.everywhere(
  "logs, receipts, sessions, keys and abandoned links expire",
  async ({ client, proxy, host }) => {
    const network = await proxy();
    const ada = client({ url: network.url, reconnect: () => 60_000 });
    await ada.dispatch("/ping", null, { idempotencyKey: "once" });
    await ada.dispatch("/fill", ["/any/big", 700_000]);
    await ada.dispatch("/delete", "/any/big");
    network.offline = true;
    network.halfOpen("client");
    await becomes(async () => Object.values(await host.stats()).slice(0, 2), [0, 0]);
    await until(() => logIsTrimmed(host));
    assert.deepEqual(await host.sql("SELECT part FROM uplink_overflow WHERE hub = :hub"), []);
    const keys = (await host.sql("SELECT key FROM uplink_records WHERE hub = :hub ORDER BY key")).map((
      { key },
    ) => key);
    assert.deepEqual(keys, ["store:/any/big", "store:/ping", "tally"]);
  },
  { together: true },
);

suite({ limits: { retentionBytes: 200_000 } }).onEachRuntime(
  "the log levels off under load",
  async (scene) => {
    const ada = scene.client();
    for (let n = 0; n < 200; n++) await ada.dispatch("/shout", [n, 10_000]);
    const [{ size }] = await scene.host.sql("SELECT sum(size) AS size FROM uplink_log WHERE hub = :hub");
    assert.ok(size >= 200_000 && size < 300_000, `${size}`);
  },
);

onDeno(
  "a second process is refused the folder",
  ({ server }) => failsWith(() => createUplink(defineUplink(), { dataDir: server.data }), "folder_locked"),
);

onDeno(
  "close finishes the actions under way and ends every stream",
  async ({ server, client, host, hub }) => {
    const clients = ["ws", "sse", "poll"].map((name) => client({ transports: [name], reconnect: false }));
    await Promise.all(clients.map(roundTrip));
    const results = clients.map((one) => one.dispatch("/gated", hub));
    await becomes(async () => (await host.observed("prepared")).length, 3);
    await host.set("/any/gate", true);
    assert.equal((await server.process.stop("SIGTERM")).code, 0);
    assert.deepEqual((await Promise.all(results)).sort(), [1, 2, 3]);
    await until(() => clients.every((one) => one.state === "closed"));
    await server.start();
  },
);

Deno.test("hubs of any name are kept apart, in one file [deno]", async () => {
  const dataDir = await Deno.makeTempDir();
  const app = defineUplink({ hubs: [":name"] }).store("/name", { initial: "" });
  let uplink = createUplink(app, { dataDir, maxOpenHubs: 4 });
  const names = [
    "a",
    "A",
    "..",
    ".",
    "a b",
    "a-b",
    "a\\b",
    "é",
    "e\u0301",
    "%41",
    "1",
    "1.0",
    "x".repeat(256),
  ];
  try {
    await Promise.all(names.map((name) => uplink.hub(name).set("/name", name)));
    await uplink.close();
    const files = Array.from(Deno.readDirSync(dataDir), ({ name }) => name);
    assert.deepEqual(files.sort(), ["folder.lock", "uplink.lock", "uplink.sqlite"]);
    uplink = createUplink(app, { dataDir });
    for (const name of names) assert.equal(await uplink.hub(name).get("/name"), name);
    for (const name of ["../up", "a\0", "\ud800", "x".repeat(257)]) {
      await failsWith(uplink.hub(name).stats(), "not_found");
    }
  } finally {
    await uplink.close();
    await Deno.remove(dataDir, { recursive: true });
  }
});
