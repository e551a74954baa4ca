// What the hubs of one process share: its turns, its memory and its running tasks.
import assert from "node:assert/strict";
import { setImmediate } from "node:timers";
import { Uplink } from "../../client.ts";
import { defineUplink } from "../../mod.ts";
import { createUplink } from "../../server/deno/mod.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { becomes, until } from "../harness/wait.ts";
import { Folder } from "./folder.ts";

for (const driver of ["the schedule", "server code"]) {
  Deno.test(`sockets are read between the steps of a backfill that ${driver} drives`, async () => {
    let [steps, stopped] = [0, false];
    const app = defineUplink({ hubs: [":name"] }).store("/steps", { initial: 0 }).action("/ping", () => steps)
      .action("/step", (tx) => {
        for (const end = performance.now() + 12; performance.now() < end;);
        tx.set("/steps", ++steps);
        if (!stopped && driver === "the schedule") tx.schedule("/step");
      });
    const uplink = createUplink(app, { dataDir: ":memory:" });
    const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, uplink.routes.fetch);
    const client = new Uplink({ url: `http://127.0.0.1:${server.addr.port}`, hub: "quiet" });
    await client.dispatch("/ping");
    const backfill = (async () => {
      do await uplink.hub("busy").dispatch("/step"); while (!stopped && driver === "server code");
    })();
    const seen = [];
    while (seen.length < 11) seen.push(await client.dispatch("/ping"));
    stopped = true;
    await backfill;
    client.close();
    await uplink.close();
    await server.shutdown();
    // The client shares the process, so its own reads wait for steps too.
    assert.ok(seen.at(-1) - seen[0] >= 5 && seen.at(-1) - seen[0] <= 60, `${seen}`);
  });
}

Deno.test("the journal of many hubs is moved over several turns, and loses nothing", async () => {
  await using folder = new Folder();
  const names = Array.from({ length: 1500 }, (_, i) => `${i}`);
  for (const size of [1000, 1500]) {
    await Promise.all(names.map((name) => folder.hub(name).set("/text", name.padEnd(size, `${size}`[1]))));
  }
  await until(() => folder.count("journal") === 0);
  await Promise.all(names.map((name) => folder.hub(name).set("/text", `last ${name}`)));
  await folder.restart();
  const texts = await Promise.all(names.map((name) => folder.hub(name).get("/text")));
  assert.deepEqual([texts, folder.errors], [names.map((name) => `last ${name}`), []]);
});

Deno.test("while idle hubs make room for others, no write is lost and no client is dropped", async () => {
  await using test = testUplink(
    defineUplink({ hubs: [":name"], limits: { memoryBytes: 1e6 } }).store("/n", { initial: 0 }),
  );
  const client = test.connect({ hub: "used" });
  client.subscribeTo("/n", () => {});
  await test.advance(0);
  for (let i = 0; i < 30; i++) {
    await Promise.all(Array.from({ length: 10 }, (_, j) => test.hub(`${i} ${j}`).set("/n", j)));
  }
  await test.hub("used").set("/n", 7);
  assert.deepEqual([client.get("/n"), await test.hub("0 3").get("/n")], [7, 3]);
});

function withTasks(limits) {
  const running = new Map();
  const started = [];
  const app = defineUplink({ hubs: [":name"], limits, onError() {} }).task("/wait", ({ hub, signal }, n) => {
    started.push(`${hub}${n}`);
    return new Promise((resolve) => {
      running.set(`${hub}${n}`, resolve);
      signal.onabort = resolve;
    }).finally(() => running.delete(`${hub}${n}`));
  });
  return { test: testUplink(app, { workWaitMs: 0 }), running, started };
}

Deno.test("the process runs a limited number of tasks, and hubs that wait take turns", async () => {
  const { test, running, started } = withTasks({ processTasks: 2 });
  await using _ = test;
  for (const [hub, count] of [["a", 5], ["b", 2], ["c", 1]]) {
    for (let n = 1; n <= count; n++) await test.hub(hub).schedule("/wait", n);
  }
  // Long enough for the hubs that only wait to leave memory.
  for (let i = 0; i < 3; i++) await test.advance(5000);
  while (started.length < 8) {
    assert.equal(running.size, 2);
    const before = started.length;
    running.values().next().value();
    await until(() => started.length > before);
  }
  assert.deepEqual(started, ["a1", "a2", "a3", "b1", "c1", "a4", "b2", "a5"]);
});

Deno.test("a destroy frees its hub's tasks for others, and a task that waits survives a crash", async () => {
  const { test, started } = withTasks({ processTasks: 1, retryMs: 3_600_000 });
  await using _ = test;
  for (const hub of "abc") await test.hub(hub).schedule("/wait", 1);
  await test.hub("a").destroy();
  await becomes(() => started, ["a1", "b1"]);
  await test.restart();
  await test.advance(61_000);
  assert.deepEqual(started, ["a1", "b1", "c1"]);
});

Deno.test("another hub commits between the large frames that arrive together on one link", async () => {
  const order = [];
  const app = defineUplink({ hubs: [":name"] }).store("/n", { initial: 0 }).action(
    "/note",
    (tx) => void order.push(tx.hub),
  );
  await using test = testUplink(app);
  const client = test.connect({ hub: "loud" });
  await client.dispatch("/note");
  const burst = Promise.all(Array.from({ length: 4 }, () => client.dispatch("/note", "x".repeat(300_000))));
  while (order.length < 2) await new Promise((resolve) => setImmediate(resolve));
  await Promise.all([test.hub("quiet").dispatch("/note"), burst]);
  assert.equal(order.at(-1), "loud");
});
