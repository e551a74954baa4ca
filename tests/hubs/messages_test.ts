// Messages between hubs, on the test kit's clock. The background and chaos tests have the real runtimes.
import assert from "node:assert/strict";
import { defineUplink } from "../../mod.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { loseCalls } from "../fixture/bad_calls.ts";
import { failsWith } from "../harness/wait.ts";

const DAY = 24 * 3_600_000;

function start(limits) {
  const [errors, calls, faults] = [[], [], {}];
  const onError = (error, { hub }) => void errors.push(`${hub}: ${error.code ?? error.message}`);
  const base = defineUplink({ hubs: ["a", "b", "c"], limits, onError })
    .store("/got", { initial: [] })
    .action("/take", { internal: true }, (tx, item) => void tx.update("/got", (got) => got.push(item)))
    .task("/fetch", (task, item) => task.dispatch("/take", `${item} in ${task.hub}`))
    .action("/send", (tx, [hub, ...items]) => items.forEach((item) => tx.schedule("/take", item, { hub })));
  const test = testUplink(base.merge(base.part({ hubs: ["c"] }).action("/only-c", () => {})));
  const undo = loseCalls((hub, { messages }) => {
    if (messages.length === 0) return faults[hub] === "request" && "request";
    calls.push({ hub, at: test.now, count: messages.length });
    return faults[hub];
  });
  const [a, b, c] = ["a", "b", "c"].map((name) => test.hub(name));
  const pass = async (ms = 0) => {
    await test.advance(ms);
    for (let i = 0; i < 4; i++) await test.advance(0);
  };
  const send = async (...args) => (await a.dispatch("/send", args), await pass());
  return {
    test,
    a,
    b,
    c,
    pass,
    send,
    errors,
    calls,
    faults,
    [Symbol.asyncDispose]: () => (undo(), test.close()),
  };
}

Deno.test("messages go in batches and in order, to actions and to tasks", async () => {
  await using scene = start();
  const { a, b, c, calls } = scene;
  const items = [...Array(1200).keys()];
  await scene.send("b", ...items);
  await scene.pass();
  assert.deepEqual([await b.get("/got"), calls.map(({ count }) => count)], [items, [500, 500, 200]]);
  await a.schedule("/fetch", "work", { hub: "c" });
  await scene.send("a", "home");
  assert.deepEqual([await c.get("/got"), await a.get("/got")], [["work in c"], ["home"]]);
  await a.schedule("/only-c", undefined, { hub: "c" });
  await failsWith(c.schedule("/only-c", undefined, { hub: "a" }), "not_found");
  assert.deepEqual(scene.errors, []);
});

Deno.test("a message with a time stays with its sender, where its key can cancel it", async () => {
  await using scene = start();
  const { a, b } = scene;
  for (const key of ["kept", "cancelled"]) await a.schedule("/take", key, { hub: "b", after: 100, key });
  await a.schedule("/take", "tick", { hub: "b", every: 60 });
  await a.cancel("cancelled");
  await scene.pass(99);
  assert.deepEqual(await b.get("/got"), ["tick"]);
  await scene.pass(21);
  assert.deepEqual(await b.get("/got"), ["tick", "kept", "tick"]);
});

Deno.test("a lost acknowledgement doubles nothing, also across a crash", async () => {
  await using scene = start();
  const { test, b, faults, calls } = scene;
  faults.b = "answer";
  await scene.send("b", 1, 2);
  await scene.send("b", 3);
  await scene.pass(5000);
  await test.restart();
  delete faults.b;
  await scene.pass(40_000);
  assert.deepEqual(await b.get("/got"), [1, 2, 3]);
  assert.ok(calls.length > 3);
  calls.length = 0;
  await scene.pass(60_000);
  assert.deepEqual(calls, []);
});

Deno.test("a hub that is down is tried ever less often, holds up no other, and fills only the outbox", async () => {
  await using scene = start({ outgoing: 3 });
  const { a, b, c, faults, errors } = scene;
  faults.b = "request";
  await scene.send("b", 1, 2);
  await scene.send("c", "free");
  assert.deepEqual(await c.get("/got"), ["free"]);
  await failsWith(a.dispatch("/send", ["b", 3, 4]), "schedule_full");
  await scene.pass(120_000);
  assert.ok(errors.length >= 7 && errors.length <= 16, `${errors.length} calls`);
  delete faults.b;
  await scene.pass(30_000);
  assert.deepEqual(await b.get("/got"), [1, 2]);
});

Deno.test("a receiver whose schedule is full takes its messages later, in order", async () => {
  await using scene = start({ scheduled: 2 });
  const { b, errors } = scene;
  for (const key of "xy") await b.schedule("/take", key, { key, after: DAY });
  await scene.send("b", 1, 2, 3);
  assert.deepEqual([await b.get("/got"), errors], [[], ["a: schedule_full"]]);
  await b.cancel("x");
  await scene.pass(10_000);
  assert.deepEqual(await b.get("/got"), [1, 2, 3]);
});

Deno.test("a message that nobody took in 30 days fails, and the host can send it again", async () => {
  await using scene = start({ retryMs: 2 * DAY });
  const { a, b, faults } = scene;
  faults.b = "request";
  await scene.send("b", 1, 2);
  await scene.pass(29 * DAY);
  assert.deepEqual(await a.scheduled(), []);
  await scene.pass(4 * DAY);
  const failed = await a.scheduled({ status: "failed" });
  assert.deepEqual(failed.map(({ hub, params, error }) => [hub, params, error.code]), [
    ["b", 1, "outcome_unknown"],
    ["b", 2, "outcome_unknown"],
  ]);
  delete faults.b;
  await a.retry(failed[1].key);
  await scene.pass();
  assert.deepEqual(await b.get("/got"), [2]);
});

const RENEWALS = { destroyed: (hub) => hub.destroy(), imported: (hub) => hub.import(hub.export()) };

for (const [how, renew] of Object.entries(RENEWALS)) {
  const kept = (items) => how === "imported" ? items : [];

  Deno.test(`once a sender or a receiver has been ${how}, new messages arrive once`, async () => {
    await using scene = start();
    const { a, b } = scene;
    await scene.send("b", 1, 2);
    await renew(a);
    await scene.send("b", 3);
    assert.deepEqual(await b.get("/got"), [1, 2, 3]);
    await renew(b);
    await scene.send("b", 4);
    assert.deepEqual([await b.get("/got"), scene.errors], [[...kept([1, 2, 3]), 4], []]);
  });

  Deno.test(`a message whose answer was lost does not run again in a receiver that was ${how}`, async () => {
    await using scene = start();
    const { a, b, faults } = scene;
    faults.b = "answer";
    await scene.send("b", "doubtful");
    await scene.send("b", "unsent");
    await renew(b);
    delete faults.b;
    await scene.pass(2000);
    assert.deepEqual(await b.get("/got"), [...kept(["doubtful"]), "unsent"]);
    const failed = (await a.scheduled()).map(({ params, error }) => [params, error.code]);
    assert.deepEqual(failed, [["doubtful", "outcome_unknown"]]);
  });
}
