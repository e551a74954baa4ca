// Moving a hub's data: export and import.
import assert from "node:assert/strict";
import { crc32 } from "node:zlib";
import { UplinkError } from "../../client.ts";
import { Server } from "../harness/servers.ts";
import { follow, Scene, suite } from "../harness/suite.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";
import { beside, epochOf, exported, HASTY, lifeEntry, LIMITS, listed } from "./helpers.ts";

const { onEachRuntime, onWorkerd } = suite(LIMITS, lifeEntry);
const hasty = suite(HASTY, lifeEntry);

const storesIn = (text) =>
  Object.fromEntries(
    text.trim().split("\n").map((line) => JSON.parse(line)).filter((line) => line[0]?.startsWith("store:"))
      .map(([key, { value }]) => [key.slice("store:/any/".length), value]),
  );

async function importInto(scene, body) {
  const { error } = await (await scene.request("/../import", { body })).json();
  if (error) throw new UplinkError(error.code, error.message);
}

/** An export of `count` stores of 100 kB, made as the guide describes the format. */
function fileOf(count) {
  const store = { version: 1, size: 100_002, value: "a".repeat(100_000) };
  const text = [
    { uplink: "export", format: 1, commit: 1 },
    ...Array.from({ length: count }, (_, i) => [`store:/any/${1000 + i}`, store]),
    ["tally", { stores: count, sessions: 0, online: 0 }],
  ].map((line) => `${JSON.stringify(line)}\n`).join("");
  return `${text}${JSON.stringify({ records: count + 1, crc32: crc32(text) })}\n`;
}

/** A body that stops after `text`, and stays open. */
function stalling(text) {
  return new ReadableStream({ start: (controller) => controller.enqueue(new TextEncoder().encode(text)) });
}

async function fill({ host }, count, text, from = 0) {
  for (let i = from; i < count; i += 10) {
    await host.dispatch("/fill", { from: i, to: Math.min(i + 10, count), size: 100_000, text });
  }
}

onEachRuntime("an export is one commit, whatever is written while it is read", async (scene) => {
  const { host } = scene;
  await fill(scene, 20, "a");
  await host.dispatch("/set", { y: "old", z: "old" });
  const before = storesIn(await exported(scene));
  const overwrite = (text) => ["/fill", { from: 0, to: 20, size: 100_000, text }];
  const text = await host.exportAround([
    ...["read", "read", ["/set", { x: "new", y: "new" }], ["/delete", "z"], overwrite("b")],
    ...["read", overwrite("c"), "read", overwrite("d")],
  ]);
  assert.equal(Object.keys(before).length, 22);
  assert.deepEqual(storesIn(text), before);
  const trailer = text.lastIndexOf('{"records"');
  assert.equal(JSON.parse(text.slice(trailer)).crc32, crc32(text.slice(0, trailer)));
  assert.equal(text.match(/^\["store:/gm).length, 22);

  await fill(scene, 50, "e", 20);
  const steps = [0, 10, 20, 30, 40].map((
    from,
  ) => ["/fill", { from, to: from + 10, size: 100_000, text: "f" }]);
  assert.match((await failsWith(host.exportAround(["read", ...steps]), "too_slow")).message, /exportBytes/);
  assert.equal((await host.get("/any/49"))[0], "f");
  for (let i = 0; i < 9; i++) await host.exportAround(["read", "cancel"]);
  await failsWith(host.beginExports(9), "too_many_exports");
});

hasty.onEachRuntime("an export or an import that stalls is freed", async (scene) => {
  const { host } = scene;
  // More pages than a runtime reads ahead.
  await fill(scene, 20, "a");
  await failsWith(host.exportAround(["read", 600]), "expired");
  const target = beside(scene);
  assert.match(await target.host.importStalling(fileOf(7).slice(0, -100)), /^(timeout|expired)$/);
  await becomes(() => target.host.traces(), []);
});

onEachRuntime("an import replaces a hub, and its clients go on in a new epoch", async (scene) => {
  const { host } = scene;
  const source = beside(scene);
  const odd = { z: "a\nb\r\u2028\0 \ud800 😀", a: [{}] };
  for (let i = 0; i < 5; i++) await source.host.dispatch("/count");
  await source.host.dispatch("/count", null, { idempotencyKey: "once" });
  await source.host.dispatch("/set", { a: odd, gone: 1, large: "é".repeat(700_000) });
  await source.host.dispatch("/delete", "gone");
  await scene.connected({ hub: source.hub });
  await host.dispatch("/set", { a: "mine", b: "mine" });
  const client = scene.client();
  const [values, epoch] = [await follow(client, "/any/count"), await epochOf(scene)];

  await host.copyFrom(source.hub);
  await until(() => values.at(-1) === 6);
  assert.equal(JSON.stringify(await host.get("/any/a")), JSON.stringify(odd));
  assert.deepEqual(storesIn(await exported(scene)), storesIn(await exported(source)));
  assert.ok(![epoch, await epochOf(source)].includes(await epochOf(scene)));
  const { stores, sessions } = await host.stats();
  assert.deepEqual({ stores, sessions }, { stores: 3, sessions: 1 });
  assert.equal(await host.dispatch("/count", null, { idempotencyKey: "once" }), 6);
  await client.dispatch("/count");
  assert.equal(values.at(-1), 7);
  await host.copyFrom(scene.hub);
  assert.equal(await host.get("/any/count"), 7);

  const fresh = beside(scene);
  await fresh.host.copyFrom(source.hub);
  assert.ok(await listed(fresh));
  await fresh.host.copyFrom("never-written");
  assert.equal(await listed(fresh), false);
  await becomes(() => fresh.host.traces(), []);
  assert.deepEqual([await host.errors(), await fresh.host.errors()], [[], []]);
});

onEachRuntime("an import refuses a cut, damaged or foreign file, and changes nothing", async (scene) => {
  const text = fileOf(7);
  await scene.host.set("/any/0", "mine");
  const [client, epoch] = [await scene.connected(), await epochOf(scene)];
  const lines = text.split(/(?<=\n)/);
  for (
    const [body, code, cause] of [
      ["", "bad_export", /cut short/],
      [text.slice(0, -1), "bad_export", /cut short/],
      [lines.slice(0, -1).join(""), "bad_export", /cut short/],
      [text.replace("aaaa", "aaba"), "bad_export", /checksum/],
      [lines.toSpliced(2, 1).join(""), "bad_export", /checksum/],
      [lines.toSpliced(8, 1, "[oops\n").join(""), "bad_export", /line 9/],
      [text + "\n", "bad_export", /after its end/],
      ["SQLite format 3\0", "bad_export", /not an export/],
      [lines[0].replace('"format":1', '"format":2'), "unsupported_format", /Upgrade/],
    ]
  ) assert.match((await failsWith(importInto(scene, body), code)).message, cause);
  await failsWith(scene.host.import("text"), "bad_request");
  assert.deepEqual([await scene.host.get("/any/0"), await epochOf(scene)], ["mine", epoch]);
  assert.deepEqual([client.saw("close"), await scene.host.staged()], [[], false]);
});

onEachRuntime("lists and the schedule are data, and an import carries them on", async (scene) => {
  const { host } = scene;
  const [lists, timed] = [beside(scene), beside(scene)];
  await lists.host.dispatch("/append", 300);
  await lists.host.dispatch("/clear");
  const last = await lists.host.dispatch("/append", 2500);
  await timed.host.schedule("/count", null, { after: 3_600_000, key: "later" });
  await until(async () => await listed(lists) && await listed(timed));

  await host.copyFrom(lists.hub);
  assert.deepEqual(await host.dispatch("/items"), await lists.host.dispatch("/items"));
  assert.ok(await host.dispatch("/append", 1) > last);
  assert.equal((await host.dispatch("/items")).count, 2501);

  await timed.host.dispatch("/plan", [["/hang"]]);
  await timed.host.schedule("/count", null, { after: 400 });
  await becomes(() => timed.host.tasks(), ["running"]);
  await host.copyFrom(timed.hub);
  await timed.host.destroy();
  assert.deepEqual([await timed.host.tasks(), await timed.host.traces()], [["destroyed"], []]);
  await becomes(() => host.tasks(), ["running"]);
  await becomes(() => host.get("/any/count"), 1);
  assert.deepEqual([await host.cancel("later"), (await host.dispatch("/items")).count], [true, 0]);
  await host.copyFrom(lists.hub);
  assert.deepEqual(await host.tasks(), ["unavailable"]);
});

onWorkerd("an export from workerd imports on Deno, and back", async (scene) => {
  await using server = await new Server("deno", LIMITS, lifeEntry("deno")).start();
  const [there, back] = [new Scene(server), beside(scene)];
  await scene.host.dispatch("/set", { a: { z: 1, a: "😀\ud800" }, "é😀": "x".repeat(700_000) });
  await importInto(there, await exported(scene));
  await there.host.dispatch("/count");
  await importInto(back, await exported(there));
  assert.deepEqual(storesIn(await exported(back)), { ...storesIn(await exported(scene)), count: 1 });
});

// Last on these servers, as it leaves a large file.
onEachRuntime(
  "an import is whole or absent after kill -9, also one of more than an RPC call holds",
  async (scene) => {
    const { host, server } = scene;
    const ended = beside(scene);
    const text = fileOf(340);
    await host.set("/any/0", "mine");
    await ended.host.set("/any/0", "mine");
    const cut = importInto(scene, stalling(text.slice(0, 1_000_000))).catch(() => {});
    await until(() => host.staged());
    await host.set("/any/1", "meanwhile");
    await ended.host.dispatch("/end");
    await server.restart();
    await cut;
    assert.deepEqual(storesIn(await exported(scene)), { 0: "mine", 1: "meanwhile" });
    assert.equal(await ended.host.get("/any/0"), null);

    await importInto(scene, text);
    await server.restart();
    assert.ok(await exported(scene) === text);
    assert.deepEqual([(await host.stats()).stores, await host.staged(), await listed(scene)], [
      340,
      false,
      true,
    ]);
  },
);
