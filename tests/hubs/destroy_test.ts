// Destroying a hub: its clients, its data and its messages.
import assert from "node:assert/strict";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { UplinkError } from "../../client.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { listen, suite } from "../harness/suite.ts";
import { announceSeed, becomes, failsWith, seededRandom, until } from "../harness/wait.ts";
import { createApp } from "./fixture/lifecycle_app.ts";
import { beside, epochOf, exported, filesWith, lifeEntry, LIMITS, listed } from "./helpers.ts";

const DAY = 24 * 3_600_000;
const { everywhere, onEachRuntime, onDeno } = suite(LIMITS, lifeEntry);
const seed = announceSeed("destroy");

everywhere("tx.destroy() answers, sends on what it committed, and then ends every client", async (scene) => {
  const { host } = scene;
  const [actor, watcher] = [scene.client(), scene.client()];
  await actor.dispatch("/set", { a: 1 });
  const [news, epoch] = [await listen(watcher, "/news"), await epochOf(scene)];
  await failsWith(actor.dispatch("/end", true), "internal");
  assert.equal(await host.get("/any/a"), 1);

  const [ended, late] = [actor.dispatch("/end"), actor.dispatch("/set", { b: 1 }).catch((error) => error)];
  assert.equal(await ended, "ended");
  assert.ok(await late instanceof UplinkError);
  await until(() => watcher.state === "closed");
  assert.deepEqual([...news], ["goodbye"]);
  assert.equal(watcher.saw("close").at(-1)[0].code, "destroyed");
  assert.deepEqual([await host.get("/any/a"), await host.get("/any/b")], [null, null]);

  await scene.client().dispatch("/set", { c: 1 });
  assert.notEqual(await epochOf(scene), epoch);
  assert.equal((await host.stats()).stores, 1);
  assert.deepEqual((await host.errors()).map(({ message }) => message), ["Changed my mind"]);
});

onEachRuntime("destroy() leaves no text, row, alarm or listing, and spares other hubs", async (scene) => {
  const { host } = scene;
  const random = seededRandom(seed);
  const [secret, other] = [`secret-${scene.hub}`, beside(scene)];
  // Records of all sizes, in pages that are shared with another hub's, and are split and freed.
  for (let round = 0; round < 4; round++) {
    const values = (text) =>
      Object.fromEntries(
        Array.from(
          { length: 150 },
          () => [random.below(900), text.repeat(1 + random.below(random.pick([5, 300])))],
        ),
      );
    await Promise.all([host.dispatch("/set", values(secret)), other.host.dispatch("/set", values("spared"))]);
    if (round % 3 === 0) await Promise.all([exported(scene), exported(other)]);
  }
  await host.dispatch("/fill", { from: 0, to: 1, size: 50_000, text: secret });
  const client = scene.client();
  await client.dispatch("/echo", secret);
  await until(() => listed(scene));
  const spared = await exported(other);
  assert.notDeepEqual(filesWith(scene, secret), []);

  await host.destroy();
  assert.deepEqual(filesWith(scene, secret), []);
  assert.deepEqual([await host.traces(), await listed(scene)], [[], false]);
  await until(() => client.state === "closed");
  assert.equal(await exported(other), spared);
  await host.destroy();
  assert.deepEqual([await host.traces(), await host.errors()], [[], []]);
});

onDeno(
  "destroy() clears the copies that SQLite leaves in pages, also after a backup and a crash",
  async (scene) => {
    const random = seededRandom(seed);
    const hubs = Array.from({ length: 8 }, () => beside(scene));
    const secretOf = ({ hub }) => `secret-${hub}`;
    for (let round = 0; round < 8; round++) {
      await Promise.all(hubs.map(async (one) => {
        const values = Array.from(
          { length: 150 },
          () => [random.below(600), secretOf(one).repeat(1 + random.below(8))],
        );
        await one.host.dispatch("/set", Object.fromEntries(values));
        await exported(one);
      }));
    }
    const [spared, last, ...others] = hubs;
    const before = await exported(spared);
    await Promise.all(others.map(({ host }) => host.destroy()));
    for (const one of others) assert.deepEqual(filesWith(scene, secretOf(one)), []);

    using backup = new DatabaseSync(join(scene.server.data, "uplink.sqlite"));
    backup.exec("BEGIN; SELECT count(*) FROM uplink_records");
    await last.host.destroy();
    assert.notDeepEqual(await last.host.traces(), []);
    await scene.server.kill();
    backup.exec("COMMIT");
    await scene.server.start();
    await becomes(() => last.host.traces(), []);
    assert.equal(backup.prepare("PRAGMA integrity_check").get().integrity_check, "ok");
    assert.equal(await exported(spared), before);
    assert.deepEqual(filesWith(scene, secretOf(last)), []);
  },
);

onEachRuntime("a destroyed hub's messages arrive first, and it runs no more entries", async (scene) => {
  const { host } = scene;
  const lobby = beside(scene);
  await host.set("/any/a", 1);
  await host.dispatch("/plan", [["/endAndTell", lobby.hub], ["/count"], ["/hang"]]);
  await becomes(() => lobby.host.get("/any/count"), 1);
  await becomes(() => host.traces(), []);

  await host.dispatch("/endAndTell", lobby.hub);
  assert.equal(await host.dispatch("/count"), 1);
  await becomes(() => lobby.host.get("/any/count"), 2);
  assert.deepEqual([await host.errors(), await lobby.host.errors(), await host.tasks()], [[], [], []]);
});

onEachRuntime(
  "messages that wait behind a destroy run in the next hub, which has nothing else",
  async (scene) => {
    const { host, hub } = scene;
    const [secret, lobby] = [`secret-${hub}`, beside(scene)];
    await host.dispatch("/set", { a: secret, count: 7 });
    await host.schedule("/echo", secret, { after: DAY });
    const jobs = [["/count"], ["/end", false], ["/count"], ["/set", { b: "kept" }], ["/count"]];
    await lobby.host.dispatch("/plan", jobs.map(([name, params]) => [name, params ?? null, { hub }]));
    await becomes(() => Promise.all(["a", "b", "count"].map((id) => host.get(`/any/${id}`))), [
      null,
      "kept",
      2,
    ]);
    await until(() => listed(scene));
    // On Cloudflare, what dropped tables leave on the disk is the platform's to clear.
    if (scene.runtime === "deno") await becomes(() => filesWith(scene, secret), []);
    assert.deepEqual([await host.scheduled(), await lobby.host.scheduled(), await host.errors()], [
      [],
      [],
      [],
    ]);
  },
);

onEachRuntime(
  "a message that has failed outlives a destroy, an import and a kill, until it is decided",
  async (scene) => {
    const { host, hub, server } = scene;
    const [lobby, template] = [beside(scene), beside(scene)];
    const failed = async () =>
      (await host.scheduled({ status: "failed" })).map(({ name, from, error }) => [name, from, error.code]);
    await lobby.host.dispatch("/plan", [["/end", true, { hub }], ["/hang", null, { hub }]]);
    await becomes(() => host.tasks(), ["running"]);
    await host.destroy();
    const expected = [["/end", lobby.hub, "internal"], ["/hang", lobby.hub, "destroyed"]];
    assert.deepEqual([(await failed()).sort(), await listed(scene)], [expected, true]);
    assert.match((await host.errors()).at(-1).message, /destroyed before the task "\/hang" had finished/);

    await template.host.set("/any/a", 1);
    await host.copyFrom(template.hub);
    await host.copyFrom(hub);
    await server.restart();
    assert.deepEqual([(await failed()).sort(), await host.get("/any/a")], [expected, 1]);
    for (const { key } of await host.scheduled()) await host.cancel(key);
    await host.destroy();
    assert.deepEqual([await host.traces(), await listed(scene)], [[], false]);
  },
);

onEachRuntime(
  "many messages are handed over whole and in order, also if the server is killed meanwhile",
  async (scene) => {
    const { host, hub, server } = scene;
    const ids = Array.from({ length: 450 }, (_, i) => i + 1);
    const failed = async () =>
      (await host.scheduled({ status: "failed", limit: 1000 })).map(({ params }) => params);
    await beside(scene).host.dispatch("/plan", ids.map((id) => ["/end", id, { hub }]));
    await becomes(failed, ids);
    await host.destroy();
    await host.copyFrom(beside(scene).hub);
    assert.deepEqual(await failed(), ids);

    await host.set("/any/a", 1);
    await host.dispatch("/end");
    await server.restart();
    await becomes(() => host.get("/any/a"), null);
    assert.deepEqual([await failed(), await host.staged()], [ids, false]);
  },
);

onDeno("a hand-over that the disk refuses loses no message, and the destroy follows later", async (scene) => {
  const { host, hub } = scene;
  await beside(scene).host.dispatch("/plan", [["/end", true, { hub }]]);
  await until(async () => (await host.scheduled({ status: "failed" })).length);
  await host.set("/any/a", 1);
  await host.sql(
    "CREATE TRIGGER full BEFORE INSERT ON uplink_meta BEGIN SELECT RAISE(FAIL, 'disk is full'); END",
  );
  try {
    await failsWith(host.destroy(), "storage_failed");
  } finally {
    await host.sql("DROP TRIGGER full");
  }
  await becomes(() => host.get("/any/a"), null);
  assert.deepEqual([(await host.scheduled({ status: "failed" })).length, await host.staged()], [1, false]);
});

Deno.test("hubs that are destroyed with messages for each other both end, also after a crash", async () => {
  await using test = testUplink(createApp({}));
  const [a, b] = [test.hub("left"), test.hub("right")];
  await Promise.all([a.set("/any/a", 1), b.set("/any/a", 1)]);
  await Promise.all([a.dispatch("/endAndTell", "right"), b.dispatch("/endAndTell", "left")]);
  await test.restart();
  await test.advance(60_000);
  assert.deepEqual([await a.get("/any/a"), await b.get("/any/a")], [null, null]);
  // Each message ran in the next hub of the name, or its sender says that it cannot know.
  const counts = [await a.get("/any/count"), await b.get("/any/count")];
  const unknown = [await b.scheduled({ status: "failed" }), await a.scheduled({ status: "failed" })];
  counts.forEach((count, i) => assert.ok(count === 1 || count === null && unknown[i].length === 1));
});

Deno.test("a hub that only took messages is erased once no sender can repeat them", async () => {
  await using test = testUplink(createApp({}));
  const commits = async (hub) => (await test.hub(hub).stats()).commits;
  await test.hub("sender").dispatch("/plan", [["/echo", 1, { hub: "receiver" }]]);
  await test.advance(59 * DAY);
  assert.deepEqual([await commits("sender"), await commits("receiver") > 0], [0, true]);
  await test.advance(2 * DAY);
  assert.equal(await commits("receiver"), 0);
});
