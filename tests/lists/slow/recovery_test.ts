// Lists through crashes, deploys and export.
import assert from "node:assert/strict";
import { defineUplink } from "../../../mod.ts";
import { testUplink } from "../../../server/testing/mod.ts";
import { listsEntry, nth, open, tap } from "../../harness/lists.ts";
import { RUNTIMES, Server } from "../../harness/servers.ts";
import { roundTrip, Scene } from "../../harness/suite.ts";
import { becomes, failsWith } from "../../harness/wait.ts";
import { createApp } from "../fixture/app.ts";

for (const runtime of RUNTIMES) {
  Deno.test(`items and windows outlive a crash, and a deploy migrates them [${runtime}]`, async () => {
    await using server = await new Server(runtime, {}, listsEntry(runtime)).start();
    await using scene = new Scene(server);
    const { host } = scene;
    const frames = [];
    const client = scene.client({ plugins: [tap(frames)] });
    const text = "old ".repeat(100);
    await host.dispatch("/do", [["fill", 3000, { text }]]);
    const people = (...steps) => host.dispatch("/in", { "/people": steps });
    await people(["set", "a", { name: "unfit" }], ["set", "b", { name: "Ada L" }], ["set", "c", {
      name: "Bo",
    }]);
    const [items, names] = [
      await open(client, "/items", { last: 3 }),
      await open(client, "/people", { last: 2 }),
    ];
    // Edits that only the log has: of an item in its row, and of one that is itself only in the log.
    await host.dispatch("/do", [["append", { text }], ["type", nth(2999), "1"]]);
    await host.dispatch("/do", [["type", nth(3001), "2"]]);
    await client.dispatch("/do", [["type", nth(3001), "3"]]);

    frames.length = 0;
    await server.restart({ shape: 2 });
    await roundTrip(client);
    assert.doesNotMatch(frames.join(), /old/);
    assert.deepEqual(items.values(), [text + "1", text, text + "23"].map((text) => ({ text })));
    assert.deepEqual(await host.list("/items", "range", { last: 3 }), items.page.items);
    assert.deepEqual(await client.dispatch("/do", [["append", 0], ["count"]]), [nth(3002), 3002]);

    assert.deepEqual(names.values(), [{ names: ["Ada", "L"] }, { names: ["Bo"] }]);
    assert.match((await failsWith(names.loadMore(), "bad_definition")).message, /"a" of "\/people"/);
    await people(["delete", "a"], ["set", "c", { names: ["Bo", "P"] }]);
    await becomes(() => [names.values()[1], names.page.more], [{ names: ["Bo", "P"] }, false]);

    await server.restart({ shape: 1 });
    assert.deepEqual(await host.list("/people", "get", "b"), { name: "Ada L" });
    await failsWith(host.list("/people", "get", "c"), "unsupported_format");
    await becomes(() => names.errors, ["unsupported_format"]);
  });
}

Deno.test("an exported hub keeps its items, their order and its next id, and a task reads them", async () => {
  const app = createApp()
    .task(
      "/tally",
      async ({ list, dispatch }) => void await dispatch("/do", [["set", "n", list("/items").count]]),
    );
  await using test = testUplink(app);
  const [source, copy] = [test.hub("source"), test.hub("copy")];
  await source.dispatch("/do", [["fill", 3000]]);
  const ids = ["\0", "\ud800", "😀", "\uffff"];
  await source.dispatch("/do", [["clear"], ...ids.map((id) => ["set", id, { text: id.repeat(200) }])]);
  await source.dispatch("/do", [["type", "\0", "!"]]);
  await copy.import(source.export());
  const items = await copy.list("/items").range({ first: 9 });
  assert.deepEqual([items.map(({ id }) => id), items], [
    ids,
    await source.list("/items").range({ first: 9 }),
  ]);
  assert.deepEqual(await copy.dispatch("/do", [["append", 0]]), [nth(3001)]);
  await copy.schedule("/tally");
  await test.advance(1000);
  assert.equal(await copy.list("/items").get("n"), 5);
});

Deno.test("a window is right also when its hub has no room left to remember what it holds", async () => {
  await using test = testUplink(createApp());
  const client = test.connect({ hub: "full" });
  for (let n = 0; n < 20; n++) await open(client, "/other", { last: 10_000, after: `${n}` });
  const window = await open(client, "/items", { last: 2 });
  for (const step of [["fill", 3], ["delete", nth(3)], ["set", nth(1), "a"], ["append", "b"]]) {
    await client.dispatch("/do", [step]);
  }
  assert.deepEqual(
    window.pages.map(({ items, more }) => [...items.map(({ value }) => value), more]),
    [[false], [1, 2, true], [0, 1, false], ["a", 1, false], [1, "b", true]],
  );
});

Deno.test("a list that is declared wrongly names the fix", () => {
  const refuses = (declare, message) => assert.throws(declare, { code: "bad_definition", message });
  refuses(() => defineUplink().list("/a", { initial: [] }), /starts empty/);
  refuses(() => defineUplink().list("/a", { version: 2 }), /Add migrate/);
  refuses(() => defineUplink().list("/a/:x").store("/a/:y", { initial: 0 }), /Rename one/);
  refuses(() => defineUplink().store("/a", { initial: 0 }).list("/a"), /Rename one/);
});
