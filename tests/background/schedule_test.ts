// The schedule's rules, on the test kit's clock. slow/background_long_test.ts has both real runtimes.
import assert from "node:assert/strict";
import { z } from "zod";
import { defineUplink, UplinkError } from "../../mod.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { failsWith, until } from "../harness/wait.ts";

const HOUR = 3_600_000;
const DAY = 24 * HOUR;

function start({ limits, gate } = {}) {
  const errors = [];
  const onError = (error, { source }) => void errors.push([source, error.code ?? error.message]);
  const base = defineUplink({ limits, onError })
    .store("/runs", { initial: [] })
    .action("/plan", (tx, steps) => steps.map(([verb, ...args]) => tx[verb](...args) ?? null))
    .action("/note", { internal: true }, (tx, what) => {
      tx.update("/runs", (runs) => void runs.push({ what, at: tx.now }));
    });
  const app = base.part()
    .action("/checked", { input: z.number() }, () => {})
    .action("/slow", { prepare: () => gate }, (tx, what) => tx.update("/runs", (runs) => runs.push({ what })))
    .action("/broken", (tx) => {
      tx.update("/runs", (runs) => void runs.push({ what: "undone" }));
      if (tx.get("/runs").length < 3) throw new Error("Too early");
    })
    .action("/countdown", (tx, n) => {
      tx.update("/runs", (runs) => void runs.push({ what: n }));
      if (n > 0) tx.schedule("/countdown", n - 1, { after: 10, key: "countdown" });
    })
    .action("/regret", (tx) => {
      tx.schedule("/note", "regretted");
      tx.cancel("kept");
      throw new UplinkError("changed_mind", "No");
    })
    .action("/context", (tx) => tx.set("/runs", [{ what: [tx.user ?? null, tx.session ?? null] }]))
    .action("/bytes", (tx, { file }) => tx.set("/runs", [{ what: [file.constructor.name, ...file] }]));
  const test = testUplink(app);
  const hub = test.hub();
  const ran = async () => (await hub.get("/runs")).map(({ what }) => what);
  return { test, hub, ran, errors, base, [Symbol.asyncDispose]: () => test.close() };
}

Deno.test("entries run by time, then in the order made, and not a millisecond early", async () => {
  await using scene = start();
  const { test, hub, ran } = scene;
  await hub.schedule("/note", "late", { after: 1001 });
  for (const key of ["z", "a", "m"]) await hub.schedule("/note", key, { at: test.now + 1000, key });
  await hub.dispatch("/plan", [["schedule", "/note", "now"], ["schedule", "/note", "past", { at: 5 }]]);
  await test.advance(999);
  assert.deepEqual(await ran(), ["past", "now"]);
  await test.restart();
  await test.advance(1);
  assert.deepEqual(await ran(), ["past", "now", "z", "a", "m"]);
  await test.advance(1);
  assert.equal((await hub.get("/runs")).at(-1).at, test.now);
  assert.deepEqual(await hub.scheduled(), []);
});

Deno.test("schedule and cancel commit with their transaction, and a key replaces its entry", async () => {
  await using scene = start();
  const { test, hub, ran } = scene;
  await hub.schedule("/note", "kept", { after: 10, key: "kept" });
  await failsWith(hub.dispatch("/regret"), "changed_mind");
  await hub.schedule("/note", "old", { after: 5, key: "k" });
  const answers = await hub.dispatch("/plan", [
    ["schedule", "/note", "new", { after: 20, key: "k" }],
    ["schedule", "/note", "never", { key: "gone" }],
    ["cancel", "gone"],
    ["cancel", "gone"],
  ]);
  assert.deepEqual(answers, [null, null, true, false]);
  await hub.schedule("/note", "unnamed", { after: 30 });
  assert.equal(await hub.cancel((await hub.scheduled()).at(-1).key), true);
  await hub.schedule("/countdown", 2, { after: 100, key: "countdown" });
  await test.advance(1000);
  assert.deepEqual(await ran(), ["kept", "new", 2, 1, 0]);
});

Deno.test("scheduled work has no user or session, and keeps its bytes", async () => {
  await using scene = start();
  const { test, hub, ran } = scene;
  await test.connect({ user: { id: "ada" } }).dispatch("/plan", [["schedule", "/context"]]);
  await test.advance(0);
  assert.deepEqual(await ran(), [[null, null]]);
  await hub.schedule("/bytes", { file: new Uint8Array([1, 2]) });
  assert.deepEqual(await ran(), [["Uint8Array", 1, 2]]);
});

Deno.test("every keeps its beat, and the runs that were missed become one", async () => {
  await using scene = start();
  const { test, hub } = scene;
  const begun = test.now;
  await hub.schedule("/note", "tick", { every: 1000, key: "tick" });
  await test.advance(2500);
  await hub.schedule("/note", "tock", { every: 1000, at: begun - 10_100, key: "tock" });
  await test.advance(500);
  const runs = (await hub.get("/runs")).map(({ what, at }) => `${what} ${at - begun}`);
  assert.deepEqual(runs, ["tick 1000", "tick 2000", "tock 2500", "tock 2900", "tick 3000"]);
  await hub.cancel("tick");
  assert.deepEqual((await hub.scheduled()).map(({ key, every }) => [key, every]), [["tock", 1000]]);
});

for (
  const [timeZone, cron, from, expected] of [
    ["America/New_York", "30 2 * * *", "2037-03-07", ["03-07 02:30", "03-08 03:00", "03-09 02:30"]],
    ["America/New_York", "30 1 * * *", "2037-10-31", ["10-31 01:30", "11-01 01:30", "11-02 01:30"]],
    ["Europe/Paris", "30 2 * * *", "2037-03-28", ["03-28 02:30", "03-29 03:00", "03-30 02:30"]],
    ["Europe/Paris", "30 2 * * *", "2037-10-24", ["10-24 02:30", "10-25 02:30", "10-26 02:30"]],
    [undefined, "0 0 * * *", "2037-03-28", ["03-28 00:00", "03-29 00:00", "03-30 00:00"]],
  ]
) {
  Deno.test(`a daily run is neither skipped nor doubled: ${cron} in ${timeZone} from ${from}`, async () => {
    await using scene = start();
    const { test, hub } = scene;
    await test.advance(Date.parse(from) - HOUR - test.now);
    await hub.schedule("/note", "daily", { cron, timeZone, at: Date.parse(from) });
    await test.advance(3 * DAY - 2 * HOUR);
    const local = ({ at }) => new Date(at).toLocaleString("sv", { timeZone: timeZone ?? "UTC" }).slice(5, 16);
    assert.deepEqual((await hub.get("/runs")).map(local), expected);
  });
}

Deno.test("a failed entry is reported, holds up no other, and can be retried until it is forgotten", async () => {
  await using scene = start({ limits: { failedEntries: 2 } });
  const { test, hub, ran, errors, base } = scene;
  await hub.schedule("/broken", undefined, { key: "broken", after: 1 });
  for (const what of ["a", "b"]) await hub.schedule("/note", what, { after: 1 });
  await test.advance(1);
  assert.deepEqual(await ran(), ["a", "b"]);
  const [{ status, error }] = await hub.scheduled({ key: "broken" });
  assert.deepEqual([status, error], ["failed", { code: "internal", message: "Error: Too early" }]);
  assert.deepEqual([await hub.retry("broken"), await hub.retry("broken")], [true, false]);
  assert.deepEqual(await ran(), ["a", "b", "undone"]);

  for (const key of ["1", "2", "3"]) await hub.schedule("/checked", 1, { after: 5, key });
  await test.restart(base);
  await test.advance(7 * DAY);
  const failed = await hub.scheduled({ status: "failed" });
  assert.deepEqual(failed.map(({ key, error }) => [key, error.code]), [["2", "not_found"], [
    "3",
    "not_found",
  ]]);
  const removed = ['the scheduled "/checked"', "not_found"];
  assert.deepEqual(errors, [['the scheduled "/broken"', "Too early"], removed, removed, removed]);
  await test.advance(5);
  assert.deepEqual(await hub.scheduled(), []);
});

Deno.test("an entry that repeats goes on after a failure, and shows it meanwhile", async () => {
  await using scene = start();
  const { test, hub, errors } = scene;
  await hub.schedule("/broken", undefined, { every: 10 });
  await test.advance(20);
  const [{ status, error }] = await hub.scheduled();
  assert.deepEqual([status, error.code, errors.length], ["pending", "internal", 2]);
  await hub.set("/runs", [{}, {}]);
  await test.advance(10);
  assert.equal((await hub.scheduled())[0].error, undefined);
});

Deno.test("entries wait behind one that prepares, and a cancel still reaches that one", async () => {
  const { promise: gate, resolve } = Promise.withResolvers();
  await using scene = start({ gate });
  const { hub, ran } = scene;
  await hub.schedule("/slow", "cancelled", { key: "k" });
  await hub.schedule("/slow", "first");
  await hub.schedule("/note", "second");
  await hub.cancel("k");
  assert.deepEqual(await ran(), []);
  resolve();
  await until(async () => (await hub.scheduled()).length === 0);
  assert.deepEqual(await ran(), ["first", "second"]);
});

Deno.test("thousands of entries page in order, and each runs once across checkpoints and a crash", async () => {
  await using scene = start();
  const { test, hub, ran } = scene;
  const all = Array.from({ length: 3000 }, (_, i) => ({ i, after: 1 + (i * 7919) % 10 }));
  for (let from = 0; from < all.length; from += 300) {
    const steps = all.slice(from, from + 300)
      .map(({ i, after }) => ["schedule", "/note", i, { after, key: `é${i}` }]);
    await hub.dispatch("/plan", steps);
  }
  await hub.dispatch("/plan", all.filter(({ i }) => i % 3 === 0).map(({ i }) => ["cancel", `é${i}`]));
  const expected = all.filter(({ i }) => i % 3).sort((a, b) => a.after - b.after).map(({ i }) => i);
  const listed = [];
  for (let page; (page = await hub.scheduled({ limit: 700, after: listed.at(-1)?.cursor })).length > 0;) {
    listed.push(...page);
  }
  assert.deepEqual(listed.map(({ params }) => params), expected);
  await test.advance(5);
  await test.restart();
  await test.advance(5);
  assert.deepEqual(await ran(), expected);
});

Deno.test("mistakes are refused where they are made, and the schedule has a limit", async () => {
  await using scene = start({ limits: { scheduled: 2, messageBytes: 1000 } });
  const { hub } = scene;
  for (
    const options of [
      5000,
      { delay: 1 },
      { at: new Date() },
      { after: NaN },
      { at: 1e16 },
      { at: 1, after: 1 },
      { every: 0 },
      { every: 1, cron: "* * * * *" },
      { cron: "often" },
      { cron: "0 0 31 2 *" },
      { cron: "* * * * *", timeZone: "Mars/Olympus" },
      { timeZone: "UTC" },
      { key: "" },
      { key: 1 },
      { key: "~mine" },
    ]
  ) await failsWith(hub.schedule("/note", 1, options), "bad_request");
  await failsWith(hub.schedule("/note", 1, { key: "k".repeat(2000) }), "key_too_long");
  await failsWith(hub.schedule("/nowhere"), "not_found");
  await failsWith(hub.schedule("/note", 1, { hub: "elsewhere" }), "not_found");
  await failsWith(hub.schedule("/checked", "one"), "invalid");
  await failsWith(hub.schedule("/note", new Date()), "not_json");
  await failsWith(hub.schedule("/note", "x".repeat(1000)), "too_large");
  await failsWith(hub.scheduled({ limit: 0 }), "bad_request");
  await failsWith(hub.scheduled({ status: "done" }), "bad_request");

  const later = (key) => ["schedule", "/note", key, { after: 1, key }];
  await failsWith(hub.dispatch("/plan", ["a", "b", "c"].map(later)), "schedule_full");
  await hub.dispatch("/plan", ["a", "b", "a"].map(later));
  await failsWith(hub.dispatch("/plan", [later("c")]), "schedule_full");
  await hub.dispatch("/plan", [later("b"), ["cancel", "a"], later("c")]);
  assert.deepEqual((await hub.scheduled()).map(({ key }) => key), ["b", "c"]);
});

Deno.test("options in the place of params are refused, where the work would have run at once", async () => {
  const app = defineUplink({ hubs: ["default", "other"] })
    .action("/timeout", { internal: true }, (_tx) => {})
    .task("/sweep", (_task) => {})
    .action("/takes", (_tx, _params) => {})
    .action("/checks", { input: z.object({ key: z.string() }) }, () => {})
    .action("/prepares", { prepare: (_context, _params) => {} }, () => {})
    .task("/fetches", (_task, _params) => {})
    .action("/plan", (tx, args) => tx.schedule(...args));
  await using test = testUplink(app);
  const hub = test.hub();
  for (const schedule of [(...args) => hub.schedule(...args), (...args) => hub.dispatch("/plan", args)]) {
    for (const name of ["/timeout", "/sweep"]) {
      for (const options of [{ after: 1000, key: "turn" }, { cron: "0 9 * * *" }, { hub: "other" }]) {
        await assert.rejects(schedule(name, options), { code: "bad_request", message: /, undefined, / });
      }
      await schedule(name, { key: "meant" }, {});
      for (const params of [{}, { key: "k", more: 1 }, null]) await schedule(name, params);
    }
    for (const name of ["/takes", "/checks", "/prepares", "/fetches"]) await schedule(name, { key: "k" });
  }
});
