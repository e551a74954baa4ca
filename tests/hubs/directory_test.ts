// Which hubs exist, and where: `hubs()`, the directory and the names of objects.
import assert from "node:assert/strict";
import { createUplink } from "../../server/deno/mod.ts";
import { RUNTIMES, Server } from "../harness/servers.ts";
import { follow, Scene, suite } from "../harness/suite.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";
import { createApp } from "./fixture/lifecycle_app.ts";
import { beside, filesWith, HASTY, lifeEntry, LIMITS, listed } from "./helpers.ts";

const { onEachRuntime, onWorkerd } = suite(LIMITS, lifeEntry);
const hasty = suite(HASTY, lifeEntry);

onEachRuntime("hubs() pages through the hubs that hold data, by code point", async (scene) => {
  const { host, hub: prefix } = scene;
  const names = ["", "%", "A", "_", "a", "a b", "é", "\uffee", "😀", "\u{10ffff}x"].map((end) =>
    prefix + end
  );
  for (const name of names.toReversed()) await beside(scene, name).host.set("/any/a", 1);
  await beside(scene, `${prefix}-read`).host.get("/any/a");
  await beside(scene, `${prefix}-told`).host.emit("/news", 1);
  await follow(scene.client({ hub: `${prefix}-followed` }), "/any/a");
  await becomes(() => host.hubs({ prefix }), names);

  const pages = [await host.hubs({ prefix, limit: 4 })];
  while (pages.at(-1).length === 4) {
    pages.push(await host.hubs({ prefix, limit: 4, after: pages.at(-1).at(-1) }));
  }
  assert.deepEqual(pages, [names.slice(0, 4), names.slice(4, 8), names.slice(8)]);
  assert.deepEqual(await host.hubs({ prefix: `${prefix}%` }), [`${prefix}%`]);
  assert.deepEqual(await host.hubs({ prefix: `${prefix}a`, after: "a" }), names.slice(4, 6));
  assert.deepEqual((await host.hubs()).filter((name) => name.startsWith(prefix)), names);
  for (const query of [{ limit: 0 }, { limit: 1001 }, { prefix: 1 }, "game-"]) {
    await failsWith(host.hubs(query), "bad_request");
  }
  assert.deepEqual(await beside(scene, `${prefix}-read`).host.traces(), []);
});

hasty.onEachRuntime(
  "a hub without data leaves nothing once its sessions and its log have gone",
  async (scene) => {
    const [emptied, kept] = [beside(scene), beside(scene)];
    await kept.host.set("/any/a", 1);
    await emptied.host.set("/any/a", 1);
    await until(() => listed(emptied));
    await emptied.host.dispatch("/delete", "a");
    const wire = await scene.wire({ stores: { "/any/a": null } });
    await wire.next("update");
    assert.notDeepEqual(await scene.host.traces(), []);
    wire.socket.close();
    await becomes(() => scene.host.traces(), []);
    await becomes(() => emptied.host.traces(), []);
    assert.deepEqual([await listed(scene), await listed(emptied), await listed(kept)], [false, false, true]);
    assert.equal(await kept.host.get("/any/a"), 1);
    await scene.client().dispatch("/set", { a: 2 });
    await until(() => listed(scene));
    assert.deepEqual(await scene.host.errors(), []);
  },
);

onWorkerd("no action waits for the directory, which is told once it is back", async (scene) => {
  const { host } = scene;
  const [ended, silent] = [beside(scene), beside(scene)];
  scene.cleanups.push(() => host.directory("up"));
  await ended.host.set("/any/a", `secret-${ended.hub}`);
  await until(() => listed(ended));
  await host.directory("silent");
  for (let i = 0; i < 3; i++) await silent.host.dispatch("/count");
  assert.deepEqual([await listed(silent), await silent.host.errors()], [false, []]);

  await host.directory("down");
  await host.set("/any/a", 1);
  await ended.host.destroy();
  assert.deepEqual(filesWith(scene, `secret-${ended.hub}`), []);
  await until(async () => (await host.errors()).some(({ source }) => source === "the directory"));
  assert.deepEqual([await listed(scene), await listed(ended)], [false, true]);
  // Nothing but their alarms wakes them from here on.
  await scene.server.restart();
  await until(async () => await listed(scene) && !await listed(ended));
  await becomes(() => ended.host.traces(), []);
});

onWorkerd("every stub is asked for in its hub's jurisdiction, with the location hint", async (scene) => {
  const inside = beside(scene, `eu-${scene.hub}`);
  await scene.host.asked();
  await scene.client({ hub: inside.hub }).dispatch("/count");
  await until(() => listed(inside));
  // Only the other hub calls this one.
  await scene.host.dispatch("/plan", [["/count", null, { hub: `${inside.hub}-2` }]]);
  await until(() => listed(beside(scene, `${inside.hub}-2`)));
  const asked = await scene.host.asked();
  assert.deepEqual(
    new Set(asked.map(({ name, jurisdiction, locationHint }) => `${name} ${jurisdiction} ${locationHint}`)),
    new Set([
      `${inside.hub} eu weur`,
      `${inside.hub}-2 eu weur`,
      `${scene.hub} undefined weur`,
      "\u001fdirectory eu weur",
    ]),
  );
  await failsWith(beside(scene, "misplaced").host.get("/any/a"), "bad_definition");
  await failsWith(beside(scene, "\u001fdirectory").host.get("/any/a"), "not_found");
});

for (const runtime of RUNTIMES) {
  Deno.test(`hubs that the released server stored are listed, and can be moved [${runtime}]`, async () => {
    await using server = await Server.released("cb4b6e8", runtime).start();
    const [plain, odd, read] = ["hub-plain", "hub-Odd", "hub-read"].map((hub) =>
      new Scene(server, "ws", hub)
    );
    for (const { host } of [plain, odd]) await host.set("/any/a", "kept");
    await read.host.get("/any/a");
    server.launch.entry = lifeEntry(runtime).entry;
    await server.restart();
    assert.deepEqual(await plain.host.hubs(), runtime === "deno" ? ["hub-plain"] : []);
    for (const { host } of [read, plain, odd]) await host.get("/any/a");
    await becomes(() => plain.host.hubs(), ["hub-Odd", "hub-plain"]);
    await read.host.copyFrom(odd.hub);
    await odd.host.destroy();
    assert.equal(await read.host.get("/any/a"), "kept");
    assert.deepEqual(await plain.host.hubs(), ["hub-plain", "hub-read"]);
  });
}

onWorkerd(
  "an object woken without its name is the same hub, or does not start",
  async (scene) => {
    const [copy, unused] = ["copy", "unused"].map((end) => beside(scene, `${scene.hub}-${end}`));
    await scene.host.set("/any/a", 1);
    await copy.host.copyFrom(scene.hub);
    for (const { host } of [scene, copy]) await becomes(() => host.wakeUnnamed(), null);
    assert.match(await unused.host.wakeUnnamed(), /without its name/);
    for (const { host, hub } of [scene, copy, unused]) assert.equal(await host.dispatch("/where"), hub);
  },
);

Deno.test("a destroyed hub that keeps a message is listed as soon as destroy() resolves", async () => {
  const uplink = createUplink(createApp(), { dataDir: ":memory:" });
  try {
    await uplink.hub("a").schedule("/end", true, { hub: "b" });
    await until(async () => (await uplink.hub("b").scheduled({ status: "failed" })).length === 1);
    await uplink.hub("b").destroy();
    assert.deepEqual(await uplink.hubs(), ["b"]);
  } finally {
    await uplink.close();
  }
});
