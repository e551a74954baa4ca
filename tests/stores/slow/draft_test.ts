// Drafts and schemas as an app meets them, on both runtimes.
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { follow, suite } from "../../harness/suite.ts";
import { announceSeed, failsWith, until } from "../../harness/wait.ts";
import { play, REFUSED, RETURNS } from "../fixture/changes.ts";
import { rounds, startText } from "../random_changes.ts";

const seed = announceSeed("drafts");
const entry = (runtime) => ({ entry: `tests/stores/fixture/${runtime === "deno" ? "deno" : "worker"}.ts` });
const { onEachRuntime } = suite({ storeBytes: 200_000, depth: 32 }, entry);
const text = JSON.stringify;

onEachRuntime(
  "random changes give one text in tx.update, an optimistic change and plain JavaScript",
  async (scene) => {
    let id = 0;
    const property = fc.asyncProperty(startText, rounds, async (start, rounds) => {
      const key = `/any/${++id}`;
      const plain = JSON.parse(start);
      await scene.host.set(key, plain);
      for (const steps of rounds) play(plain, steps);
      const client = scene.client();
      await follow(client, key);
      const change = (value) => rounds.forEach((steps) => play(value, steps));
      const done = client.dispatch(`/play/${id}`, rounds, { optimistic: { [key]: change } });
      const guessed = text(client.get(key));
      await done;
      const texts = { guessed, patched: text(client.get(key)), stored: text(await scene.host.get(key)) };
      client.close();
      assert.deepEqual(texts, { guessed: text(plain), patched: text(plain), stored: text(plain) });
    });
    await fc.assert(property, { seed, numRuns: 80 });
  },
);

onEachRuntime("a returned value is ignored, stored or refused", async ({ host }) => {
  for (const [id, [start, change, expected]] of RETURNS.entries()) {
    await host.set(`/any/${id}`, start);
    const outcome = await host.dispatch(`/return/${id}`).catch((error) => error.code);
    assert.equal(text(outcome), text(expected), `${change}`);
    if (expected === REFUSED) assert.equal(text(await host.get(`/any/${id}`)), text(start));
  }
});

onEachRuntime("a store that may be null refuses a null that could be meant", async ({ host }) => {
  await host.set("/game", { over: true, turn: null });
  assert.match((await failsWith(host.dispatch("/end"), REFUSED)).message, /tx\.set/);
  assert.deepEqual(await host.dispatch("/step"), { over: true, turn: null });
});

onEachRuntime("items move, and outlive their update", async ({ client, host }) => {
  const ada = client();
  const [one, two] = await host.get("/a");
  const heard = [];
  ada.listenTo("/card", (card) => heard.push(card));
  const kept = { id: 2, tags: ["kept"] };
  for (
    const [deed, result, a, b] of [
      ["moveLater", undefined, [two], [{ id: 1, tags: ["moved"] }]],
      ["moveNested", undefined, [one], [two]],
      ["moveBySet", undefined, [], [one, two]],
      ["keep", kept, [one], []],
      ["caught", undefined, [one, two], []],
      ["constant", [{ notes: [] }, false], [one, two], [{ notes: ["mine"] }]],
      ["import", [300, [499, 500]], [one, two], [...Array(501).keys()]],
      ["reuse", undefined, [one, two], [{ id: 1 }, { id: 2 }]],
    ]
  ) {
    await Promise.all([host.set("/a", [one, two]), host.set("/b", [])]);
    const outcome = [await ada.dispatch("/deed", deed), await host.get("/a"), await host.get("/b")];
    assert.deepEqual(outcome, [result, a, b], deed);
  }
  await until(() => heard.length);
  assert.deepEqual(heard, [kept]);
});

onEachRuntime("what a draft cannot do is an error that names the fix, and changes nothing", async (scene) => {
  const ada = scene.client();
  const before = await scene.host.get("/a");
  for (
    const [deed, fix, code = REFUSED] of [
      ["changeKept", /new tx\.update/],
      ["clone", /JSON\.parse/],
      ["cloneKept", /JSON\.parse/],
      ["changeFrozen", /through the draft/],
      ["changeImported", /through the draft/],
      ["freeze", /tx\.update returns/],
      ["changeBothWays", /only through the draft/],
      ["nested", /Change the draft/],
      ["skip", /"\/2"/, "not_json"],
      ["regrow", /"\/0"/, "not_json"],
      ["indexById", /past the end/, "not_json"],
      ["bury", /deeper than 32/, "too_deep"],
      ["overflow", /200000/, "store_too_large"],
    ]
  ) assert.match((await failsWith(ada.dispatch("/deed", deed), code)).message, fix);
  assert.deepEqual([await scene.host.get("/a"), await scene.host.get("/b")], [before, []]);
});

onEachRuntime("a schema trims, fills in and strips", async ({ host }) => {
  const call = (...args) => host.dispatch("/call", args);
  for (const key of ["/tidy", "/valibot"]) {
    await call(key, "push", { text: " a ", secret: 1 });
    const expected = [{ text: "a", done: false }, { text: "b", done: true }];
    assert.deepEqual(await call(key, "push", { text: "b ", done: true }), expected);
    await failsWith(call(key, "push", { text: 1 }), "invalid");
  }
  assert.deepEqual((await host.dispatch("/dated"))[2], { text: "d", done: false });
  assert.deepEqual(await call("/sorted", "push", 3, 1).then(() => call("/sorted", "push", 2)), [1, 2, 3]);
});

onEachRuntime("a schema never transforms its own output", async ({ host }) => {
  const call = (...args) => host.dispatch("/call", args);
  await call("/escaped", "push", "R&D");
  await call("/escaped", "unshift", "Q&A");
  const escaped = await call("/escaped", "reverse");
  assert.deepEqual(escaped, ["R&amp;D", "Q&amp;A"]);
  await host.set("/escaped", escaped);
  assert.deepEqual(await host.get("/escaped"), escaped);

  await call("/rows", "push", { text: "a&b", cents: 1 });
  const rows = await call("/rows", "unshift", { text: "&", cents: 100 });
  assert.deepEqual(rows, [{ text: "&amp;", cents: 10_000 }, { text: "a&amp;b", cents: 100 }]);

  await host.set("/reversed", [1, 2]);
  await host.set("/parsed", ["1"]);
  for (
    const refused of [["/append", "!"], ["/call", ["/reversed", "push", 3]], ["/call", [
      "/parsed",
      "push",
      "2",
    ]]]
  ) {
    assert.match((await failsWith(host.dispatch(...refused), REFUSED)).message, /action's input/);
  }
  assert.deepEqual([await host.get("/reversed"), await host.get("/parsed")], [[2, 1], [1]]);
});

onEachRuntime("key order reaches each client and the disk", async ({ client, host, server }) => {
  const pad = "x".repeat(1000);
  const ada = client();
  await host.set("/any/order", { pad, scores: { bob: 1, ada: 5, 7: 0 }, a: 1, b: 2 });
  await follow(ada, "/any/order");
  const expected = { pad, scores: { ada: 5, 7: 0, bob: 1, 3: 0 }, b: 2, a: 1 };
  await host.set("/any/order", expected);
  await until(() => ada.get("/any/order").scores[3] === 0);
  assert.equal(text(ada.get("/any/order")), text(expected));
  await server.restart();
  assert.equal(text((await follow(client(), "/any/order"))[0]), text(expected));
});
