// What a list holds: its order, its ids, its rows and its limits.
import assert from "node:assert/strict";
import { listsEntry, nth, open, pageOf, PlainList, SMALL_LIMITS } from "../harness/lists.ts";
import { breakDisk, suite } from "../harness/suite.ts";
import { announceSeed, becomes, failsWith, seededRandom, until } from "../harness/wait.ts";
import { perform } from "./fixture/app.ts";

const seed = announceSeed("lists");
const { onEachRuntime } = suite(SMALL_LIMITS, listsEntry);

const ODD_IDS = [
  "",
  "\0",
  "\0\0",
  "\x01",
  "\x01\x02",
  "\x02",
  "\t",
  "a",
  "a\0",
  "a\0b",
  "a/b",
  "é",
  "__proto__",
]
  .concat(
    "\ud7ff",
    "\ud800",
    "\udc00",
    "\udfff",
    "😀",
    "\ud83d",
    "\ue000",
    "\ufeff",
    "\ufffd",
    "\uffff",
    "'\"\\",
  );
/** Enough to have the hub move its items from the log to their rows. */
const checkpoint = (host) =>
  Promise.all(
    Array.from({ length: 40 }, () => host.dispatch("/in", { "/other": [["append", "x".repeat(15_000)]] })),
  );
const itemRows = async (host, list) =>
  (await host.sql(`SELECT count(*) AS n FROM uplink_records WHERE hub = :hub AND key LIKE 'item:${list}%'`))[
    0
  ].n;

onEachRuntime("random transactions agree with a plain array, in results and in windows", async (scene) => {
  const random = seededRandom(seed);
  const client = scene.client();
  const plain = new PlainList();
  const anyId = () => random() < 0.6 ? random.pick(ODD_IDS) : nth(1 + random.below(plain.appended + 1));
  const anyRange = (least) => ({
    [random.pick(["first", "last"])]: least + random.below(8),
    ...random() < 0.4 && { after: anyId() },
    ...random() < 0.4 && { before: anyId() },
  });
  const anyValue = () => ({ text: `${random()}`.repeat(random.pick([1, 12])) });
  const anyStep = () => {
    const held = random.pick(plain.items)?.id;
    const kind = random.pick(
      "append set set set type type delete delete delete get range range count".split(" "),
    );
    if (random() < 0.005) return ["clear"];
    if (kind === "append") return [kind, anyValue()];
    if (kind === "set") return [kind, random.pick(ODD_IDS), anyValue()];
    if (kind === "type") return held === undefined ? ["count"] : [kind, held, "😀"];
    if (kind === "delete") return [kind, random() < 0.6 && held || anyId()];
    return [kind, kind === "range" ? anyRange(0) : anyId()];
  };
  const ranges = [{ last: 3 }, { first: 3 }, { last: 200 }, ...Array.from({ length: 9 }, () => anyRange(1))];
  const windows = await Promise.all(ranges.map((range) => open(client, "/items", range)));

  for (let round = 0; round < 120; round++) {
    if (round % 50 === 25) await checkpoint(scene.host);
    // Several at once, so that one batch holds more than one commit.
    const work = Array.from({ length: 1 + random.below(3) }, async () => {
      const [steps, expected] = [[], []];
      const saved = structuredClone({ items: plain.items, appended: plain.appended });
      for (let n = random.below(6); n >= 0; n--) {
        steps.push(anyStep());
        expected.push(...perform(plain, steps.slice(-1)));
      }
      if (random() > 0.1) return assert.deepEqual(await client.dispatch("/do", steps), expected);
      Object.assign(plain, saved);
      await failsWith(client.dispatch("/do", [...steps, ["throw"]]), "refused");
    });
    const grows = random.below(4 * windows.length);
    if (windows[grows]) {
      work.push(windows[grows].loadMore(2));
      ranges[grows]["first" in ranges[grows] ? "first" : "last"] += 2;
    }
    await Promise.all(work);
    assert.deepEqual(windows.map(({ page }) => page), ranges.map((range) => pageOf(plain.items, range)));
  }
});

onEachRuntime(
  "ids of any characters sort in their rows as they do in JavaScript",
  async ({ host, client }) => {
    await host.dispatch("/do", ODD_IDS.toReversed().map((id) => ["set", id, id]));
    await checkpoint(host);
    assert.equal(await itemRows(host, "/items"), ODD_IDS.length);
    const sorted = ODD_IDS.toSorted().map((id) => ({ id, value: id }));
    assert.deepEqual((await open(client(), "/items", { first: 99 })).page.items, sorted);
    for (const [i, { id }] of sorted.entries()) {
      assert.deepEqual(
        await host.dispatch("/do", [["range", { first: 1, after: id }], ["range", { last: 1, before: id }]]),
        [sorted.slice(i + 1, i + 2), sorted.slice(Math.max(0, i - 1), i)],
      );
    }
  },
);

onEachRuntime("append's ids rise past any that were used, whatever became of them", async ({ host }) => {
  const run = (...steps) => host.dispatch("/do", steps);
  assert.deepEqual(await run(["append", 1], ["delete", nth(1)]), [nth(1), true]);
  assert.deepEqual(await run(["append", 1], ["clear"]), [nth(2), null]);
  assert.deepEqual(await run(["set", nth(7), 1], ["delete", nth(7)], ["append", 1]), [null, true, nth(8)]);
  const [, , id] = await run(["set", nth(1e15 - 1), 1], ["set", nth(1e15), "mine"], ["append", 1]);
  assert.deepEqual([id, await host.list("/items", "get", nth(1e15))], [nth(1e15 + 1), "mine"]);
});

onEachRuntime("clear hides every item at once, and their rows go afterwards", async ({ host, client }) => {
  await host.dispatch("/do", [["fill", 5000, "gone"]]);
  await checkpoint(host);
  assert.equal(await itemRows(host, "/items"), 5000);
  const window = await open(client(), "/items", { first: 5 });
  assert.deepEqual(
    await host.dispatch("/do", [["clear"], ["count"], ["get", nth(1)], ["set", nth(2), "new"]]),
    [
      null,
      0,
      null,
      null,
    ],
  );
  await becomes(() => window.page, { items: [{ id: nth(2), value: "new" }], more: false });
  await until(async () => (await checkpoint(host), await itemRows(host, "/items") === 1));
  assert.deepEqual(await host.list("/items", "range", { last: 9 }), window.page.items);
});

onEachRuntime("a write that fails leaves the list and its windows as they were", async (scene) => {
  const client = scene.client();
  await client.dispatch("/do", [["fill", 3]]);
  const window = await open(client, "/items", { last: 2 });
  const mend = await breakDisk(scene);
  try {
    await failsWith(scene.host.dispatch("/do", [["delete", nth(3)], ["append", "lost"]]), "storage_failed");
  } finally {
    await mend();
  }
  await client.dispatch("/do", [["append", "kept"]]);
  assert.deepEqual([window.values(), await scene.host.list("/items", "count")], [[2, "kept"], 4]);
  assert.doesNotMatch(JSON.stringify(window.pages), /lost/);
});

onEachRuntime(
  "a schema checks each item, and mistakes and limits have their codes",
  async ({ host, client }) => {
    const notes = (...steps) => host.dispatch("/in", { "/notes": steps });
    assert.deepEqual(await notes(["set", "a", { text: " hi " }], ["get", "a"]), [null, {
      text: "hi",
      done: false,
    }]);
    await failsWith(notes(["append", { text: 1 }]), "invalid");
    await failsWith(notes(["type", "a", "!".repeat(30)]), "invalid");
    for (
      const [code, ...step] of [
        ["not_found", "type", "nobody", "x"],
        ["bad_request", "set", 7, 1],
        ["bad_request", "range", {}],
        ["bad_request", "range", { first: 1, last: 1 }],
        ["bad_request", "range", { last: 1.5 }],
        ["bad_request", "range", { last: 1, before: 3 }],
        ["key_too_long", "set", "é".repeat(513), 1],
        ["item_too_large", "append", "x".repeat(50_000)],
        ["not_json", "append"],
      ]
    ) await failsWith(host.dispatch("/do", [step]), code);
    await failsWith(host.dispatch("/in", { "/count": [["count"]] }), "not_found");
    assert.match((await failsWith(host.get("/items"), "not_found")).message, /It is a list/);
    await failsWith(host.dispatch("/do", [["fill", 301], ["range", { first: 1e9 }]]), "range_too_large");
    await host.dispatch("/do", [["set", "a", {}]]);
    assert.match((await failsWith(host.dispatch("/late"), "bad_definition")).message, /own update/);
    assert.equal(await host.list("/items", "count"), 1);

    const reader = client();
    const refusals = [["/nothing", 1], ["/count", 1], ["/items", 0], ["/items", 301]]
      .map(async ([key, last]) => (await open(reader, key, { last })).errors[0]);
    assert.deepEqual(await Promise.all(refusals), [
      "not_found",
      "not_found",
      "bad_request",
      "range_too_large",
    ]);
    const [small, large] = await Promise.all([2, 20].map((last) => open(reader, "/other", { last })));
    await reader.dispatch("/in", { "/other": [["fill", 10, "x".repeat(45_000)]] });
    await becomes(() => [small.values().length, large.errors, large.page], [
      2,
      ["range_too_large"],
      undefined,
    ]);
  },
);
