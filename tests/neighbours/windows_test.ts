// What windows cost, and what one session's may hold.
import assert from "node:assert/strict";
import { setImmediate } from "node:timers";
import { list } from "../../client/lists.ts";
import { defineUplink } from "../../mod.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { announceSeed, seededRandom } from "../harness/wait.ts";

const seed = announceSeed("windows");

function createApp(limits, rule = {}) {
  return defineUplink({ hubs: [":name"], limits }).store("/n", { initial: 0 })
    .list("/items/:name", rule)
    .action("/fill", (tx, [name, count, value = "x"]) => {
      while (count--) tx.list(`/items/${name}`).append(value);
    })
    .action("/change", (tx, changes) => {
      const items = tx.list("/items/a");
      for (const [id, value] of changes) value === null ? items.delete(id) : items.set(id, value);
    });
}

/** The window's latest page, or the code that ended it. */
function open(client, name, range) {
  const shown = {};
  const window = list(client, `/items/${name}`, range);
  shown.close = () => window.close();
  window.subscribe((page) => shown.page = page, ({ code }) => shown.error = code);
  return shown;
}

/** Items of an older schema version are migrated each time that they are read, which counts the reads. */
async function withCountedReads(test, items) {
  await test.hub().dispatch("/fill", ["a", items]);
  const counter = { reads: 0 };
  await test.restart(createApp({}, { version: 2, migrate: (old) => (counter.reads++, old) }));
  return counter;
}

Deno.test("an append reads about one item for each window, however much the hub's windows hold", async () => {
  await using test = testUplink(createApp());
  const counter = await withCountedReads(test, 1100);
  const windows = Array.from({ length: 5 }, () => test.connect()).flatMap((client, i) =>
    Array.from({ length: 45 }, (_, j) => open(client, "a", { last: 1100 - 45 * i - j }))
  );
  await test.advance(0);
  counter.reads = 0;
  for (let i = 0; i < 40; i++) await test.hub().dispatch("/fill", ["a", 1, i]);
  assert.ok(counter.reads < 2 * 40 * windows.length, `${counter.reads} reads`);
  assert.deepEqual(windows.map(({ page }) => page.items.at(-1).value), windows.map(() => 39));
});

Deno.test("large windows are read over several turns", async () => {
  await using test = testUplink(createApp());
  const counter = await withCountedReads(test, 3000);
  const client = test.connect();
  await client.dispatch("/fill", ["b", 1]);
  const windows = Array.from({ length: 12 }, (_, i) => open(client, "a", { last: 3000 - i }));
  const readsByTurn = [];
  while (!windows.every(({ page }) => page)) {
    counter.reads = 0;
    await new Promise((resolve) => setImmediate(resolve));
    readsByTurn.push(counter.reads);
  }
  assert.ok(Math.max(...readsByTurn) <= 6000, `${readsByTurn}`);
});

Deno.test("a window that uses up each turn's reads keeps no other client from catching up", async () => {
  let [steps, seen] = [0, false];
  const app = createApp({ windowBytes: 1e8 }).action("/step", (tx) => {
    const items = tx.list("/items/a");
    items.clear();
    for (let i = 0; i < 5000; i++) items.append(0);
    if (++steps < 20 && !seen) tx.schedule("/step");
  });
  await using test = testUplink(app);
  const [reader, other] = [test.connect(), test.connect()];
  open(reader, "a", { last: 5000 });
  await other.dispatch("/fill", ["b", 1]);
  await other.dispatch("/step");
  await new Promise((resolve) => other.subscribeTo("/n", resolve));
  seen = true;
  assert.ok(steps < 20);
});

Deno.test("a session's windows hold a limited number of items together", async () => {
  await using test = testUplink(createApp({ subscribedItems: 100 }));
  await test.hub().dispatch("/fill", ["a", 80]);
  const [client, other] = [test.connect(), test.connect()];
  const [first, second] = [open(client, "a", { last: 60 }), open(client, "a", { first: 60 })];
  const [empty, others] = [open(client, "b", { last: 1000 }), open(other, "a", { first: 60 })];
  await test.advance(0);
  assert.deepEqual([first, second, empty, others].map(({ error }) => error), [
    undefined,
    "too_many_subscriptions",
    undefined,
    undefined,
  ]);

  await test.hub().dispatch("/fill", ["b", 40]);
  assert.equal(empty.page.items.length, 40);
  await test.hub().dispatch("/fill", ["b", 1]);
  await test.hub().dispatch("/fill", ["a", 1, "last"]);
  assert.deepEqual([empty.error, first.error, first.page.items.at(-1).value], [
    "too_many_subscriptions",
    undefined,
    "last",
  ]);
  first.close();
  await test.advance(0);
  const third = open(client, "a", { first: 80 });
  await test.advance(0);
  assert.equal(third.page.items.length, 80);
});

Deno.test("one large item in many windows ends those that are over the session's bytes", async () => {
  await using test = testUplink(createApp({ subscribedBytes: 35_000 }));
  const client = test.connect();
  const windows = Array.from({ length: 10 }, (_, i) => open(client, "a", { last: i + 1 }));
  await test.advance(0);
  await test.hub().dispatch("/change", [["1", "x".repeat(10_000)]]);
  const lasting = windows.filter(({ error }) => !error);
  // An item that is replaced counts once.
  for (const letter of "abcd") await test.hub().dispatch("/change", [["1", letter.repeat(10_000)]]);
  assert.deepEqual(lasting.map(({ page, error }) => error ?? page.items[0].value[0]), ["d", "d", "d"]);
});

Deno.test("windows of every size and bound agree with their ranges through random batches", async () => {
  const random = seededRandom(seed);
  await using test = testUplink(createApp());
  const client = test.connect();
  const id = () => `${random.below(300)}`.padStart(3, "0");
  const windows = Array.from({ length: 60 }, () => {
    const range = { [random.pick(["first", "last"])]: 1 + random.below(random.pick([5, 100, 200])) };
    for (const bound of ["after", "before"]) if (random() < 0.3) range[bound] = id();
    return [range, open(client, "a", range)];
  });
  for (let round = 0; round < 150; round++) {
    const deleting = [0.1, 0.5, 0.9][Math.floor(round / 17) % 3];
    const changes = () => {
      const start = random.below(300);
      const adjacent = random() < 0.5;
      return Array.from({ length: random.pick([1, 3, 20, 90]) }, (_, i) => [
        adjacent ? `${start + i}`.padStart(3, "0") : id(),
        random() < deleting ? null : random.below(1000),
      ]);
    };
    await Promise.all(
      Array.from({ length: 1 + random.below(2) }, () => test.hub().dispatch("/change", changes())),
    );
    const all = await test.hub().list("/items/a").range({ first: 1000 });
    for (const [range, { page, error }] of windows) {
      const { first, last, after = "", before = "a" } = range;
      const within = all.filter((item) => item.id > after && item.id < before);
      const items = first === undefined
        ? within.slice(Math.max(0, within.length - last))
        : within.slice(0, first);
      assert.deepEqual(
        error ?? page,
        { items, more: within.length > items.length },
        `${round} ${JSON.stringify(range)}`,
      );
    }
  }
});
