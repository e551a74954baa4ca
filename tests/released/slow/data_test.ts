// What a release stored and exported goes on under today's server. ../stored/make.ts shows what that is.
import assert from "node:assert/strict";
import { RUNTIMES, Server } from "../../harness/servers.ts";
import { Scene } from "../../harness/suite.ts";
import { becomes } from "../../harness/wait.ts";
import { clockAt, HOUR, HUBS, MADE_AT, MINUTE, readExport, restoreData } from "../stored/files.ts";

const RELEASE = "7fb5c6c";
const BROKEN = { code: "broken", message: "Not today" };

const serverOn = (runtime) => new Server(runtime, {}, { entry: `tests/released/stored/${runtime}.ts` });
const idOf = (n) => `${n}`.padStart(16, "0");
const beside = ({ server, hub }, suffix) => new Scene(server, "ws", `${hub}-${suffix}`).host;
const hasNotes = (host, notes) => becomes(async () => (await host.get("/notes")).sort(), notes.toSorted());
const pick = (object, ...names) =>
  Object.fromEntries(names.filter((name) => object[name] !== undefined).map((name) => [name, object[name]]));

async function checkLists({ host }) {
  const call = (...args) => host.dispatch("/list", args);
  const items = (id) => call(id, "range", { first: 10 });
  assert.deepEqual(await items("appended"), [
    { id: idOf(1), value: { n: 1 } },
    { id: idOf(2), value: { n: "changed" } },
    { id: idOf(3), value: { n: 3 } },
  ]);
  assert.equal(await call("appended", "append", 5), idOf(5), "the id of a deleted item is not given again");
  assert.deepEqual(await items("named"), [
    { id: "a", value: null },
    { id: "é😀", value: { text: "😀".repeat(100_000) } },
  ]);
  assert.equal(
    await host.dispatch("/list", ["cleared", "append", "kept"], { idempotencyKey: "once" }),
    idOf(2),
  );
  assert.deepEqual(await items("cleared"), [{ id: idOf(2), value: "kept" }]);
}

const NOTES_AT_FIRST = ["gave up failed task", "retried", "running", "queued"];

/** Resolves to whether each task that was tried again had the id of its first attempt. */
async function checkTasks({ host }) {
  await hasNotes(host, NOTES_AT_FIRST);
  const attempts = await host.get("/attempts");
  assert.deepEqual(attempts.map(({ what, attempt }) => `${what} ${attempt}`).sort(), [
    "failed task 1",
    "queued 1",
    "retried 1",
    "retried 2",
    "running 1",
    "running 2",
  ]);
  return new Set(attempts.map(({ id }) => id)).size === 4;
}

async function checkWaitingEntries({ host, hub }) {
  assert.equal(await host.cancel("cancelled"), true);
  // In whole hours, as the times that were relative are some seconds later.
  const describe = (entry) => [
    entry.key.replace(/^~.*/, "~"),
    entry.name,
    Math.floor((entry.at - MADE_AT) / HOUR),
    { ...pick(entry, "every", "cron", "timeZone", "hub"), ...entry.error && { error: entry.error.code } },
  ];
  await becomes(async () => (await host.scheduled({ status: "pending" })).map(describe), [
    ["at", "/note", 1, {}],
    ["every from", "/note", 1, { every: 5 * HOUR }],
    ["timed", "/note", 1, { hub: `${hub}-timed` }],
    ["bytes", "/bytes", 1, {}],
    ["later task", "/work", 1, {}],
    ["~", "/note", 2, {}],
    ["every", "/note", 3, { every: 3 * HOUR }],
    ["repeated", "/note", 7, { every: 7 * HOUR, hub: `${hub}-timed` }],
    ["cron", "/note", 8, { cron: "0 9 * * *", timeZone: "Europe/Paris" }],
    ["failed run", "/fragile", 10, { every: 10 * HOUR, error: "broken" }],
  ]);
}

async function retryFailedEntries(scene) {
  const { host, hub } = scene;
  const failed = await host.scheduled({ status: "failed" });
  assert.deepEqual(failed.map((entry) => [pick(entry, "name", "params", "hub"), entry.error.code]), [
    [{ name: "/note", params: "first", hub: `${hub}-replaced` }, "outcome_unknown"],
    [{ name: "/fragile", params: "failed action" }, "broken"],
    [{ name: "/work", params: "failed task" }, "broken"],
  ]);
  assert.deepEqual(pick(failed[1].error, "code", "message"), BROKEN);
  assert.deepEqual(await beside(scene, "replaced").get("/notes"), []);
  for (const { key } of failed) assert.equal(await host.retry(key), true);
  await hasNotes(host, [...NOTES_AT_FIRST, "failed action", "failed task"]);
  await hasNotes(beside(scene, "replaced"), ["first"]);
  await becomes(() => host.scheduled({ status: "failed" }), []);
}

/** Twelve hours on, each entry has run once, and those that repeat have kept their step. */
async function checkLater(scene) {
  const { host } = scene;
  const due = ["at", "after", "every", "every from", "cron", "Uint8Array 0,255", "later task", "failed run"];
  await hasNotes(host, [...NOTES_AT_FIRST, "failed action", "failed task", ...due]);
  await hasNotes(beside(scene, "timed"), ["timed", "repeated"]);
  const next = ({ key, at, error }) => [key, Math.floor((at - MADE_AT) / HOUR), error];
  await becomes(async () => (await host.scheduled()).map(next), [
    ["repeated", 14, undefined],
    ["every", 15, undefined],
    ["every from", 16, undefined],
    ["failed run", 20, undefined],
    ["cron", 32, undefined],
  ]);
}

/** A message sent now comes after those that were on their way, so a repeat of one would show. */
async function checkMessages(scene) {
  const before = { delivered: ["first"], unanswered: ["first", "second"], unreached: ["first", "second"] };
  for (const [suffix, notes] of Object.entries(before)) {
    const arrived = () => beside(scene, suffix).get("/notes");
    await becomes(arrived, notes);
    await scene.host.schedule("/note", "today", { hub: `${scene.hub}-${suffix}` });
    await becomes(arrived, [...notes, "today"]);
  }
}

async function checkTheRest(server, scenes) {
  for (const scene of scenes) {
    await checkLists(scene);
    await checkWaitingEntries(scene);
    await retryFailedEntries(scene);
  }
  await server.restart(clockAt(12.5 * HOUR));
  for (const scene of scenes) await checkLater(scene);
}

for (const runtime of RUNTIMES) {
  Deno.test(`the lists, schedule and messages that ${RELEASE} stored go on [${runtime}]`, async () => {
    await using server = serverOn(runtime);
    restoreData(RELEASE, server);
    await server.start({ limits: { retryMs: 20 }, ...clockAt(2 * MINUTE) });
    const scenes = HUBS.map((hub) => new Scene(server, "ws", hub));
    await scenes[0].play(async () => {
      for (const scene of scenes) {
        assert.ok(await checkTasks(scene), "a task keeps its id, which it may have handed on as a key");
        await checkMessages(scene);
      }
      await checkTheRest(server, scenes);
    });
  });

  Deno.test(`a message that failed under ${RELEASE} is kept past failedMs [${runtime}]`, async () => {
    await using server = serverOn(runtime);
    restoreData(RELEASE, server);
    await server.start(clockAt(8 * 24 * HOUR));
    const { host, hub } = new Scene(server, "ws", HUBS[0]);
    const old = async () =>
      (await host.scheduled({ status: "failed" })).filter(({ at }) => at < MADE_AT + HOUR);
    await becomes(async () => (await old()).map((entry) => entry.hub), [`${hub}-replaced`]);
  });

  Deno.test(`an export of ${RELEASE} is imported whole, and goes on [${runtime}]`, async () => {
    await using server = await serverOn(runtime).start({ limits: { retryMs: 20 }, ...clockAt(2 * MINUTE) });
    const scene = new Scene(server, "ws", "hub-checkpointed");
    await scene.play(async () => {
      assert.equal((await scene.request("/../import", { body: readExport(RELEASE) })).status, 204);
      await checkTasks(scene);
      await checkTheRest(server, [scene]);
      assert.deepEqual(await beside(scene, "unreached").get("/notes"), [], "the original delivers those");
    });
  });
}
