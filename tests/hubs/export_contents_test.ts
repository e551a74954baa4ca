// What an export holds, where lists, hooks and the schedule meet it.
import assert from "node:assert/strict";
import { defineUplink } from "../../mod.ts";
import { createUplink } from "../../server/deno/mod.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { until } from "../harness/wait.ts";

const textOf = (stream) => new Response(stream).text();
const streamOf = (text) => new Response(text).body;

Deno.test("an app imports its own export, with the largest item, result and entry that it allows", async () => {
  const quotes = (bytes) => '"'.repeat(bytes / 2 - 10);
  for (const largest of ["itemBytes", "storeBytes", "messageBytes"]) {
    const limits = { itemBytes: 1000, storeBytes: 1000, messageBytes: 1000, [largest]: 400_000 };
    const app = defineUplink({ hubs: [":name"], limits })
      .list("/items")
      .action("/later", () => {})
      .action("/fill", (tx) => {
        tx.list("/items").append(quotes(limits.itemBytes));
        tx.schedule("/later", quotes(limits.messageBytes), { after: 1000 });
        return quotes(limits.storeBytes);
      });
    await using test = testUplink(app);
    const fill = (hub) => test.hub(hub).dispatch("/fill", undefined, { idempotencyKey: "once" });
    await fill("original");
    const copy = test.hub("copy");
    await copy.import(test.hub("original").export());
    assert.equal(await fill("copy"), quotes(limits.storeBytes));
    const items = await copy.list("/items").range({ first: 2 });
    assert.deepEqual(items.map(({ value }) => value), [quotes(limits.itemBytes)]);
    assert.deepEqual((await copy.scheduled()).map(({ params }) => params), [quotes(limits.messageBytes)]);

    const file = await textOf(copy.export());
    await test.restart(defineUplink({ hubs: [":name"], limits: { ...limits, [largest]: 1000 } }));
    await assert.rejects(test.hub("copy").import(streamOf(file)), { code: "too_large" });
  }
});

Deno.test("an export has nothing of a cleared list, and does not fall behind the deleting of it", async () => {
  const app = defineUplink({ hubs: [":name"], limits: { exportBytes: 20_000, memoryBytes: 100_000 } })
    .list("/items")
    .action("/fill", (tx) => {
      for (let i = 0; i < 1000; i++) tx.list("/items").append("secret");
    })
    .action("/reset", (tx) => {
      tx.list("/items").clear();
      tx.list("/items").set("\x01", "kept");
    });
  await using test = testUplink(app);
  const [original, copy] = [test.hub("original"), test.hub("copy")];
  await original.dispatch("/fill");
  const reset = original.dispatch("/reset");
  const [atOnce, slow] = [textOf(original.export()), original.export()];
  await reset;
  assert.equal((await atOnce).includes("secret"), false);
  await test.advance(1000);
  await copy.import(slow);
  await test.advance(1000);
  assert.deepEqual(await copy.list("/items").range({ first: 2 }), [{ id: "\x01", value: "kept" }]);
});

Deno.test("those who were online at an export leave its copy, once", async () => {
  const app = defineUplink({ hubs: [":name"] })
    .store("/online", { initial: 0 })
    .store("/left", { initial: [] })
    .onConnect((tx) => {
      tx.session.data.seat = tx.update("/online", (online) => online + 1);
    })
    .onDisconnect((tx, reason) => {
      tx.update("/online", (online) => online - 1);
      tx.set("/left", [...tx.get("/left"), `${tx.user?.id} ${tx.session.data.seat} ${reason}`].sort());
    });
  await using test = testUplink(app);
  const [original, copy] = [test.hub("original"), test.hub("copy")];
  const clients = [];
  for (const user of [{ id: "ada" }, null, { id: "bob" }]) {
    clients.push(test.connect({ hub: "original", user }));
    clients.at(-1).subscribeTo("/online", () => {});
    await test.advance(0);
  }
  await test.offline(clients[2]);
  await test.advance(2000);
  const file = await textOf(original.export());
  assert.equal(file.includes(clients[0]["~session"].handshake().guid), false);

  await copy.import(streamOf(file));
  const left = ["ada 1 restart", "bob 3 network", "undefined 2 restart"];
  assert.deepEqual([await copy.get("/online"), await copy.get("/left")], [0, left]);
  await test.restart();
  assert.deepEqual(await copy.get("/left"), left);

  await original.import(streamOf(file));
  for (const client of clients.slice(0, 2)) await test.online(client);
  await Promise.all(clients.slice(0, 2).map((client) => client.fetch("/left")));
  assert.deepEqual([await original.get("/online"), await original.get("/left")], [2, left]);
});

Deno.test("those who were online at an export have left its copy before an overdue entry runs there", async () => {
  const note = (text) => (tx) => tx.update("/log", (log) => void log.push(text));
  const app = defineUplink({ hubs: [":name"] }).store("/log", { initial: [] })
    .onDisconnect(note("left")).action("/due", note("ran"));
  await using test = testUplink(app);
  test.connect({ hub: "original" }).subscribeTo("/log", () => {});
  await test.advance(0);
  await test.hub("original").schedule("/due", undefined, { after: 1 });
  const file = await textOf(test.hub("original").export());
  const uplink = createUplink(app, { dataDir: ":memory:" });
  try {
    await uplink.hub("copy").import(streamOf(file));
    await until(async () => (await uplink.hub("copy").get("/log")).length === 2);
    assert.deepEqual(await uplink.hub("copy").get("/log"), ["left", "ran"]);
  } finally {
    await uplink.close();
  }
});
