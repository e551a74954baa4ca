// Background work on the real runtimes: through kills, shutdowns, hibernation and a failing disk.
import assert from "node:assert/strict";
import { breakDisk, follow, Scene, suite } from "../../harness/suite.ts";
import { becomes, failsWith, until } from "../../harness/wait.ts";
import { mockModel, TOKENS } from "../mock_model.ts";

const ENTRIES = { deno: "tests/background/fixture/deno.ts", workerd: "tests/background/fixture/worker.ts" };
const { onEachRuntime, onDeno } = suite({}, (runtime) => ({ entry: ENTRIES[runtime] }));

const textOf = (count) => TOKENS.slice(0, count).join("");
const notes = async ({ host }) => (await host.get("/notes")).map(({ what }) => what);

onEachRuntime("4,000 tokens reach two viewers, through a reload, a kill and a cancel", async (scene) => {
  await using model = mockModel();
  const open = async (transport) => {
    const client = scene.client({ transports: [transport] });
    return { client, seen: await follow(client, "/answer") };
  };
  const viewers = [await open("ws"), await open("sse")];
  const allShow = (text, state) =>
    Promise.all(viewers.map(({ client }) => becomes(() => client.get("/answer"), { text, state })));
  const allHave = (count) =>
    until(() => viewers.every(({ seen }) => seen.at(-1).text.includes(TOKENS[count])));
  await viewers[0].client.dispatch("/ask", model.url("/model"));

  model.allowed = 1500;
  await allHave(500);
  viewers[1].client.close();
  viewers[1] = await open("sse");
  await allShow(textOf(1500), "streaming");

  model.allowed = 3500;
  await allHave(1700);
  await scene.server.restart();
  model.allowed = 4000;
  await allShow(textOf(4000), "done");
  assert.equal(model.requests.length, 2);
  for (const { seen } of viewers) {
    assert.ok(
      seen.every(({ text }, i) => text.startsWith(seen[i - 1]?.text ?? "")),
      "no text was taken back",
    );
  }

  model.allowed = 3000;
  await viewers[0].client.dispatch("/ask", model.url("/model"));
  await until(() => model.requests[2]?.next > 200);
  const stoppedAt = await viewers[1].client.dispatch("/stop");
  model.allowed = 3999;
  await until(() => model.requests[2].dropped);
  assert.ok(textOf(3000).startsWith(stoppedAt));
  assert.deepEqual(await scene.host.scheduled(), []);
  assert.equal((await scene.host.get("/answer")).text, stoppedAt);
  await allShow(stoppedAt, "stopped");
});

onEachRuntime("after a kill, entries and tasks go on with nobody asking", async (scene) => {
  await using model = mockModel();
  const { host, server } = scene;
  const [other, ticking] = [new Scene(server), new Scene(server)];
  await other.host.schedule("/call", model.url("/hang"));
  await until(() => model.requests.length === 1);
  const at = Date.now() + 1500;
  await host.schedule("/note", "timer", { at });
  await host.schedule("/call", model.url("/ping"), { at });
  await ticking.host.schedule("/note", "tick", { cron: "0 0 * * *", timeZone: "Asia/Kathmandu" });
  await server.restart();
  // Only the model is looked at, as any call would wake the hub.
  await until(() => model.requests.length >= 3);
  const [first, ...later] = model.requests;
  assert.deepEqual(later.filter(({ id }) => id === first.id).map(({ attempt }) => attempt), ["2"]);
  const [note, ...more] = await host.get("/notes");
  assert.ok(note.at >= at && more.length === 0);
  assert.match(new Date((await ticking.host.scheduled())[0].at).toISOString(), /T18:15:00/);
  model.allowed = 1;
  await becomes(() => other.host.scheduled(), []);
});

onEachRuntime(
  "a task whose commit could not be saved never starts, and a cancel that failed did nothing",
  async (scene) => {
    await using model = mockModel();
    const { host } = scene;
    await host.schedule("/note", "kept", { after: 3_600_000, key: "kept" });
    const mend = await breakDisk(scene);
    await failsWith(host.schedule("/call", model.url("/ping")), "storage_failed");
    await failsWith(host.cancel("kept"), "storage_failed");
    await mend();
    assert.deepEqual((await host.scheduled()).map(({ key }) => key), ["kept"]);
    await host.schedule("/note", "after");
    await becomes(() => notes(scene), ["after"]);
    assert.deepEqual(model.requests, []);
  },
);

onEachRuntime("two hubs answer each other, and on workerd each call starts from an alarm", async (scene) => {
  const other = new Scene(scene.server);
  await scene.host.dispatch("/volley", { n: 60, hubs: [scene.hub, other.hub] });
  const downFrom = (n) => Array.from({ length: Math.floor(n / 2) + 1 }, (_, i) => n - 2 * i);
  await becomes(() => scene.host.get("/notes"), downFrom(60));
  assert.deepEqual(await other.host.get("/notes"), downFrom(59));
  if (scene.runtime !== "workerd") return;
  const calls = await other.host.observed("calls");
  assert.ok(calls.length >= 30 && calls.every(({ fromAlarm }) => fromAlarm), JSON.stringify(calls));
});

onEachRuntime("an entry whose write fails runs once the disk is back, and once", async (scene) => {
  const { host } = scene;
  await host.schedule("/beat", 1);
  const mend = await breakDisk(scene);
  await until(async () => (await host.observed("errors")).length > 0);
  await mend();
  const before = (await notes(scene)).length;
  await until(async () => (await notes(scene)).length > before + 1);
  await host.cancel("beat");
  const beats = await notes(scene);
  assert.deepEqual(beats, beats.map((_, i) => i + 1));
});

onEachRuntime("the log that a wake replays does not grow with the schedule", async ({ host }) => {
  for (let i = 0; i < 50; i++) await host.dispatch("/plan", 100);
  const [{ state }] = await host.sql("SELECT state FROM uplink_meta WHERE hub = :hub");
  const tail = (await host.stats()).commits - JSON.parse(state).checkpoint.seq;
  assert.ok(tail <= 20, `${tail} commits`);
});

onDeno("close() aborts a task, which runs again though it has one attempt", async (scene) => {
  await using model = mockModel();
  await scene.host.schedule("/once", model.url("/hang"));
  await until(() => model.requests.length === 1);
  await scene.server.process.stop("SIGTERM");
  model.allowed = 1;
  await scene.server.start();
  await until(() => model.requests.length === 2);
  await becomes(() => notes(scene), ["attempt 2"]);
});
