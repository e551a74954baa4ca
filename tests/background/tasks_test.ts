// The rules of tasks, on the test kit's clock. slow/background_long_test.ts has both real runtimes.
import assert from "node:assert/strict";
import { z } from "zod";
import { defineUplink, UplinkError } from "../../mod.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { failsWith } from "../harness/wait.ts";

const never = () => new Promise(() => {});

/** `work` is the task's body. `begun` has each attempt's context. */
function start(work, { limits, ...options } = {}) {
  const [errors, begun] = [[], []];
  const base = defineUplink({ limits, onError: (error) => void errors.push(error.code ?? error.message) })
    .store("/notes", { initial: [] })
    .action(
      "/note",
      { internal: true },
      (tx, note) => tx.update("/notes", (notes) => notes.push(note)).length,
    )
    .action("/slow", { prepare: ({ env }) => env.gate }, (tx) => tx.set("/notes", ["slow"]))
    .action("/refuse", () => {
      throw new UplinkError("refused", "No");
    });
  const app = base.part().task("/work/:kind", {
    input: z.string().trim().optional(),
    onFailure: (tx, input, { code }) => tx.update("/notes", (notes) => notes.push(`failed ${input} ${code}`)),
    ...options,
  }, async (task, input) => {
    begun.push({ ...task, at: test.now, input });
    await work(task, input);
  });
  const env = {};
  const test = testUplink(app, { env, workWaitMs: 0 });
  const hub = test.hub();
  const run = async (
    input,
    options,
  ) => (await hub.schedule("/work/x", input, options), await test.advance(0));
  const notes = () => hub.get("/notes");
  return { test, hub, run, notes, errors, begun, base, env, [Symbol.asyncDispose]: () => test.close() };
}

Deno.test("a task gets its context, and its dispatches are in order and share a write", async () => {
  const seen = [];
  await using scene = start(async (task) => {
    seen.push(await task.dispatch("/note", "first"), task.get("/notes"));
    const before = (await scene.test.hub().stats()).commits;
    const replies = Array.from({ length: 100 }, (_, i) => task.dispatch("/note", i));
    seen.push(before, await replies[0], task.get("/notes").length);
    task.dispatch("/note", "last");
  });
  await scene.run(" padded ");
  for (let i = 0; i < 5; i++) await scene.test.advance(0);
  const [{ attempt, hub, params, env, input, signal }] = scene.begun;
  assert.deepEqual([attempt, hub, params, input, signal.aborted], [
    1,
    "default",
    { kind: "x" },
    "padded",
    true,
  ]);
  assert.equal(env, scene.env);
  assert.deepEqual(seen.toSpliced(2, 1), [1, ["first"], 2, 101]);
  assert.deepEqual(await scene.notes(), ["first", ...Array(100).keys(), "last"]);
  assert.deepEqual([await scene.hub.scheduled(), scene.errors], [[], []]);
});

Deno.test("a task is retried under one id, with a jittered wait that doubles, and then fails once", async () => {
  await using scene = start(() => Promise.reject(new Error("Flaky")), { attempts: 6 });
  const { test, hub, begun } = scene;
  await scene.run("a", { key: "k" });
  await test.advance(60_000);
  assert.deepEqual(begun.map(({ attempt }) => attempt), [1, 2, 3, 4, 5, 6]);
  const shares = begun.slice(1).map(({ at }, i) => (at - begun[i].at) / (1000 * 2 ** i));
  assert.ok(shares.every((share) => share >= 0.5 && share <= 1) && new Set(shares).size > 1, `${shares}`);
  assert.deepEqual([await scene.notes(), scene.errors], [["failed a internal"], Array(6).fill("Flaky")]);
  await hub.retry("k");
  await test.advance(60_000);
  assert.deepEqual([begun.length, new Set(begun.map(({ id }) => id)).size], [12, 1]);
});

Deno.test("an UplinkError is final unless it has retry", async () => {
  await using scene = start(({ attempt }) => {
    throw new UplinkError("declined", "No", { retry: attempt === 1 });
  });
  await scene.run("a");
  await scene.test.advance(60_000);
  assert.deepEqual([scene.begun.length, await scene.notes()], [2, ["failed a declined"]]);
  const [{ status, attempt, error }] = await scene.hub.scheduled();
  assert.deepEqual([status, attempt, error.code], ["failed", 2, "declined"]);
});

Deno.test("a crash counts as an attempt, and a task that a deploy removed fails", async () => {
  await using scene = start(never, { attempts: 2 });
  const { test, begun } = scene;
  await scene.run("a");
  for (const attempts of [2, 2]) {
    await test.restart();
    await test.advance(10_000);
    assert.deepEqual([begun.length, begun.at(-1).id], [attempts, begun[0].id]);
  }
  assert.deepEqual(await scene.notes(), ["failed a interrupted"]);
  await scene.run("b");
  await test.restart(scene.base);
  await test.advance(10_000);
  assert.deepEqual(scene.errors, ["interrupted", "interrupted", "not_found"]);
});

for (
  const [how, end, code] of [
    ["cancelled", ({ hub }) => hub.cancel("k"), "aborted"],
    ["replaced", ({ run }) => run("new", { key: "k" }), "aborted"],
    ["timed out", ({ test }) => test.advance(20_000), "task_timeout"],
  ]
) {
  Deno.test(`once a task is ${how}, its signal aborts and nothing that it dispatches takes effect`, async () => {
    await using scene = start(never, { timeoutMs: 20_000 });
    const gate = Promise.withResolvers();
    scene.env.gate = gate.promise;
    await scene.run("old", { key: "k" });
    const [{ dispatch, signal }] = scene.begun;
    await dispatch("/note", "in time");
    const [preparing, behind] = [dispatch("/slow"), dispatch("/note", "behind")];
    await end(scene);
    assert.equal(signal.reason.code, code);
    gate.resolve();
    for (const late of [preparing, behind, dispatch("/note", "late")]) await failsWith(late, code);
    await scene.test.advance(1000);
    assert.deepEqual(await scene.notes(), ["in time"]);
    assert.equal(scene.begun.length, how === "replaced" ? 2 : 1);
  });
}

Deno.test("a dispatch that fails is the task's to catch, and fails the attempt if nothing awaits it", async () => {
  await using scene = start(async ({ dispatch }, input) => {
    if (input === "caught") await dispatch("/refuse").catch(({ code }) => dispatch("/note", code));
    else if (input === "ignored") dispatch("/refuse");
    else for (let i = 0; i < 11; i++) dispatch("/note", i);
  }, { limits: { taskDispatches: 10 } });
  for (const input of ["caught", "ignored", "flood"]) {
    await scene.run(input);
    await scene.test.advance(0);
  }
  assert.deepEqual(await scene.notes(), ["refused", "failed ignored refused", "failed flood rate_limited"]);
});

Deno.test("tasks beyond the limit are queued in order, and hold up no action", async () => {
  const ends = {};
  await using scene = start((_, input) => new Promise((end) => ends[input] = end), { limits: { tasks: 2 } });
  const { test, hub } = scene;
  for (const input of "abcd") await scene.run(input);
  await hub.schedule("/note", "on time", { after: 5 });
  await test.advance(5);
  assert.deepEqual(await scene.notes(), ["on time"]);
  const listed = async () => (await hub.scheduled()).map(({ params, status }) => `${params} ${status}`);
  assert.deepEqual(await listed(), ["a running", "b running", "c queued", "d queued"]);
  ends.b();
  await test.advance(0);
  assert.deepEqual(await listed(), ["a running", "c running", "d queued"]);
});

Deno.test("a task that repeats never overlaps itself, and each run has an id of its own", async () => {
  let end;
  await using scene = start(() => new Promise((resolve) => end = resolve));
  const { test, begun } = scene;
  const began = test.now;
  await scene.run("a", { every: 1000 });
  await test.advance(5500);
  end();
  await test.advance(2000);
  assert.deepEqual(begun.map(({ at, attempt }) => [at - began, attempt]), [[1000, 1], [6000, 1]]);
  assert.notEqual(begun[0].id, begun[1].id);
});

/** A task that ignores its signal, and ends when the test says so. */
function startStubborn(options) {
  const ends = [];
  const scene = start(() => new Promise((end) => ends.push(end)), { timeoutMs: 20_000, ...options });
  const inputs = () => scene.begun.map(({ input, attempt }) => `${input} ${attempt}`);
  return Object.assign(scene, { ends, inputs });
}

Deno.test("a task that outlasts its timeout is reported at once, and is not tried again beside itself", async () => {
  await using scene = startStubborn();
  const { test, ends, inputs } = scene;
  await scene.run("slow");
  await test.advance(50_000);
  await scene.run("other");
  assert.deepEqual([scene.errors, inputs()], [["task_timeout"], ["slow 1", "other 1"]]);
  ends[0]();
  await test.advance(0);
  assert.deepEqual(inputs(), ["slow 1", "other 1", "slow 2"]);
});

Deno.test("a run that outlasts its timeout holds up the next run of its entry", async () => {
  await using scene = startStubborn({ attempts: 1 });
  const { test, ends, inputs } = scene;
  await scene.run("tick", { every: 1000, key: "tick" });
  await test.advance(50_000);
  assert.deepEqual([inputs(), await scene.notes()], [["tick 1"], ["failed tick task_timeout"]]);
  ends[0]();
  await test.advance(0);
  assert.deepEqual(inputs(), ["tick 1", "tick 1"]);
});

for (
  const [how, end] of [
    ["timed out", ({ test }) => test.advance(20_000)],
    ["cancelled", ({ hub }) => hub.cancel("k")],
  ]
) {
  Deno.test(`a task that is ${how} and goes on holds its place for a minute, and no longer`, async () => {
    await using scene = startStubborn({ attempts: 1, limits: { tasks: 1 } });
    const { test, inputs } = scene;
    await scene.run("stubborn", { key: "k" });
    await scene.run("next");
    await end(scene);
    await test.advance(50_000);
    assert.deepEqual(inputs(), ["stubborn 1"]);
    await test.advance(10_000);
    assert.deepEqual(inputs(), ["stubborn 1", "next 1"]);
  });
}

Deno.test("a task that heeds its signal frees its place at once", async () => {
  const heed = ({ signal }) => new Promise((_, fail) => signal.onabort = () => fail(signal.reason));
  await using scene = start(heed, { limits: { tasks: 1 } });
  for (const input of "abc") await scene.run(input, { key: "k" });
  assert.deepEqual(scene.begun.map(({ input }) => input), [..."abc"]);
});

Deno.test("a timeout of a year does not ring at once", async () => {
  await using scene = start(never, { timeoutMs: 365 * 24 * 3_600_000 });
  await scene.run("patient");
  await scene.test.advance(10_000);
  assert.deepEqual([scene.errors, scene.begun[0].signal.aborted], [[], false]);
});

Deno.test("a task is hidden from clients, cannot be dispatched, and is checked where it is declared", async () => {
  await using scene = start(never);
  await failsWith(scene.test.connect().dispatch("/work/x"), "not_found");
  await failsWith(scene.hub.dispatch("/work/x"), "bad_definition");
  await failsWith(scene.run(5), "invalid");
  for (
    const rest of [[], [{ attempts: 0 }, never], [{ timeoutMs: NaN }, never], [
      { async onFailure() {} },
      never,
    ]]
  ) {
    await failsWith(() => defineUplink().task("/t", ...rest), "bad_definition");
  }
  await failsWith(() => defineUplink().action("/t", () => {}).task("/t", never), "bad_definition");
});
