// An entry that is set again, and an action that asks to be tried again, on the test kit's clock.
import assert from "node:assert/strict";
import { defineUplink, UplinkError } from "../../mod.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { failsWith } from "../harness/wait.ts";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const HOURLY = { cron: "0 * * * *", key: "k" };

/** It begins half past an hour. `attempts` has each task's context, with the functions that end it. */
async function start() {
  const [errors, attempts, actionIds, refusals] = [[], [], [], { left: 0 }];
  const onError = (error, { entry }) => void errors.push({ code: error.code ?? error.message, entry });
  const app = defineUplink({ onError })
    .store("/runs", { initial: [] })
    .action("/plan", (tx, steps) => steps.forEach(([verb, ...args]) => tx[verb](...args)))
    .action("/note", (tx, what) => void tx.update("/runs", (runs) => void runs.push({ what, at: tx.now })))
    .action("/busy", (tx, what) => {
      actionIds.push(tx.actionId);
      tx.update("/runs", (runs) => void runs.push({ what }));
      if (refusals.left-- > 0) throw new UplinkError("busy", "Later", { retry: true });
    })
    .task("/work", (task) => new Promise((end, fail) => attempts.push({ ...task, end, fail })));
  const test = testUplink(app, { workWaitMs: 0 });
  await test.advance(HOUR - test.now % HOUR + HOUR / 2);
  const hub = test.hub();
  const began = test.now;
  const ran = async () => (await hub.get("/runs")).map(({ what }) => what);
  const minutes = async () => (await hub.get("/runs")).map(({ at }) => (at - began) / MINUTE);
  const scene = { test, hub, ran, minutes, errors, attempts, actionIds, refusals };
  return { ...scene, [Symbol.asyncDispose]: () => test.close() };
}

const SAME_TIMES = {
  "a cron": () => HOURLY,
  "a cron that names its default zone": (_, i) => ({ ...HOURLY, timeZone: i % 2 ? "UTC" : undefined }),
  "a cron from now": (now) => ({ ...HOURLY, at: now }),
  "an every from the next full hour": (now) => ({ every: HOUR, at: now - now % HOUR + HOUR, key: "k" }),
  "an every that is set if absent": () => ({ every: HOUR, after: HOUR / 2, key: "k", ifAbsent: true }),
};

for (const [what, optionsAt] of Object.entries(SAME_TIMES)) {
  Deno.test(`${what}, set again, disturbs neither a running task nor its retries`, async () => {
    await using scene = await start();
    const { test, hub, attempts } = scene;
    let calls = 0;
    const set = () => hub.schedule("/work", undefined, optionsAt(test.now, calls++));
    await set();
    await test.advance(HOUR / 2 + 1);
    const { commits } = await hub.stats();
    await Promise.all([set(), set(), set()]);
    assert.deepEqual([attempts[0].signal.aborted, (await hub.stats()).commits], [false, commits]);

    attempts[0].fail(new Error("Down"));
    await test.advance(0);
    await set();
    await test.advance(1000);
    await test.restart();
    await set();
    await test.advance(2000);
    assert.deepEqual(
      attempts.map(({ id, attempt }) => [id, attempt]),
      [1, 2, 3].map((n) => [attempts[0].id, n]),
    );
  });
}

Deno.test("an every with a start in the past runs at once only the first time that it is set", async () => {
  await using scene = await start();
  const { test, hub } = scene;
  for (let visit = 0; visit < 8; visit++) {
    await hub.schedule("/note", { some: "params" }, { every: HOUR, at: 0, key: "k" });
    await test.advance(20 * MINUTE);
    await test.restart();
  }
  assert.deepEqual(await scene.minutes(), [0, 30, 90, 150]);
});

Deno.test("other params or times replace the entry, and nothing runs early or twice", async () => {
  await using scene = await start();
  const { test, hub } = scene;
  await hub.schedule("/note", "old", HOURLY);
  await hub.schedule("/note", "new", HOURLY);
  await test.advance(40 * MINUTE);
  await hub.schedule("/note", "quarter past", { ...HOURLY, cron: "15 * * * *" });
  await test.advance(10 * MINUTE);
  await hub.schedule("/note", "in Kathmandu", { ...HOURLY, cron: "15 * * * *", timeZone: "Asia/Kathmandu" });
  await test.advance(20 * MINUTE);
  await hub.schedule("/note", "put off", { ...HOURLY, at: test.now + DAY });
  await test.advance(DAY);
  assert.deepEqual(await scene.ran(), ["new", "quarter past", "in Kathmandu"]);
  assert.deepEqual(await scene.minutes(), [30, 45, 60]);
});

Deno.test("a bare every starts its period anew, and so does an entry that is cancelled first", async () => {
  await using scene = await start();
  const { test, hub, attempts } = scene;
  for (let visit = 0; visit < 3; visit++) {
    await hub.schedule("/note", "idle", { every: HOUR, key: "idle" });
    await test.advance(50 * MINUTE);
  }
  assert.deepEqual(await scene.ran(), []);
  await hub.schedule("/work", null, HOURLY);
  await test.advance(HOUR);
  await hub.dispatch("/plan", [["cancel", "k"], ["schedule", "/work", null, HOURLY]]);
  assert.equal(attempts[0].signal.reason.code, "aborted");
});

Deno.test("ifAbsent leaves any entry of its key alone, and still checks its arguments", async () => {
  await using scene = await start();
  const { test, hub } = scene;
  const once = (what) => ["schedule", "/note", what, { after: 10, key: "k", ifAbsent: true }];
  await hub.dispatch("/plan", [once("first"), once("same transaction")]);
  await hub.dispatch("/plan", [once("later")]);
  await test.advance(10);
  await hub.dispatch("/plan", [once("cancelled"), ["cancel", "k"], once("after a cancel")]);
  await test.advance(10);
  assert.deepEqual(await scene.ran(), ["first", "after a cancel"]);

  await hub.schedule("/plan", [["nonsense"]], { key: "k" });
  await hub.dispatch("/plan", [once("over a failed one")]);
  assert.deepEqual((await hub.scheduled()).map(({ status }) => status), ["failed"]);
  await failsWith(hub.schedule("/nowhere", 1, { key: "k", ifAbsent: true }), "not_found");
  await failsWith(hub.schedule("/note", 1, { ifAbsent: true }), "bad_request");
  await failsWith(hub.schedule("/note", 1, { key: "k", ifAbsent: "yes" }), "bad_request");
});

Deno.test("an action that throws with retry is tried again under one id, and holds up no other", async () => {
  await using scene = await start();
  const { test, hub, errors, actionIds, refusals } = scene;
  refusals.left = 2;
  await hub.dispatch("/plan", [["schedule", "/busy", "busy", { key: "k" }], ["schedule", "/note", "other"]]);
  await test.restart();
  await test.advance(3000);
  assert.deepEqual([await scene.ran(), await hub.scheduled()], [["other", "busy"], []]);
  assert.equal(new Set(actionIds).size, 1);
  assert.deepEqual(
    errors.map(({ code, entry: { key, params, status, attempt } }) => [code, key, params, status, attempt]),
    [["busy", "k", "busy", "pending", 1], ["busy", "k", "busy", "pending", 2]],
  );
});

Deno.test("after five attempts it has failed, and the host's retry gives it five more", async () => {
  await using scene = await start();
  const { test, hub, errors, refusals } = scene;
  refusals.left = 9;
  await hub.schedule("/busy", "busy");
  await test.advance(MINUTE);
  assert.deepEqual(errors.map(({ entry }) => entry.status), [...Array(4).fill("pending"), "failed"]);
  assert.deepEqual(errors.map(({ entry }) => entry.attempt), [1, 2, 3, 4, 5]);
  assert.deepEqual([errors.at(-1).entry], await hub.scheduled());
  await hub.retry(errors.at(-1).entry.key);
  await test.advance(MINUTE);
  assert.deepEqual([await scene.ran(), errors.length], [["busy"], 9]);
});

Deno.test("a run that is tried again does not shift the later runs of its entry", async () => {
  await using scene = await start();
  const { test, hub, refusals } = scene;
  const began = test.now;
  await hub.schedule("/busy", "tick", { every: MINUTE, key: "k" });
  refusals.left = 6;
  await test.advance(3 * MINUTE);
  assert.deepEqual(await scene.ran(), ["tick", "tick"]);
  assert.deepEqual((await hub.scheduled()).map(({ at, error }) => [at - began, error]), [[
    4 * MINUTE,
    undefined,
  ]]);
});
