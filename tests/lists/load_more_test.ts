// The state of `loadMore`, in the test kit. ../react/slow/use_list_test.ts has it in React.
import assert from "node:assert/strict";
import { list } from "../../client/lists.ts";
import { defineUplink } from "../../mod.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { failsWith } from "../harness/wait.ts";

const app = defineUplink({ limits: { rangeItems: 50 } })
  .list("/feed")
  .action("/post", (tx, count) => Array.from({ length: count }, (_, i) => tx.list("/feed").append(i)));

async function start() {
  const test = testUplink(app);
  await test.hub().dispatch("/post", 100);
  const client = test.connect();
  const window = list(client, "/feed", { last: 5 });
  const state = () => [window.page?.items.length, window.loadingMore];
  return { test, client, window, state, [Symbol.asyncDispose]: () => test.close() };
}

Deno.test("calls that are made offline, one for each scroll event, load one page", async () => {
  await using scene = await start();
  const { test, client, window, state } = scene;
  await test.advance(0);
  await test.offline(client);
  const calls = Array.from({ length: 60 }, () => window.loadMore());
  assert.deepEqual(state(), [5, true]);
  await test.online(client);
  await Promise.all(calls);
  assert.deepEqual(state(), [10, false]);
  await window.loadMore();
  assert.deepEqual(state(), [15, false]);
});

Deno.test("a call before the first page counts, and each call gets at least what it asked for", async () => {
  await using scene = await start();
  const { window, state } = scene;
  const sizeAfter = (count) => window.loadMore(count).then(() => window.page.items.length);
  const sizes = Promise.all([sizeAfter(3), sizeAfter(20), sizeAfter(10)]);
  assert.deepEqual(state(), [undefined, true]);
  const [small, ...large] = await sizes;
  assert.deepEqual([small >= 8, large, state()], [true, [25, 25], [25, false]]);
});

Deno.test("offline, a call takes a larger size that the client holds", async () => {
  await using scene = await start();
  const { test, client, window, state } = scene;
  for (const last of [7, 20, 30]) list(client, "/feed", { last });
  await test.advance(0);
  await test.offline(client);
  await window.loadMore();
  assert.deepEqual(state(), [20, false]);
});

Deno.test("a refusal ends every call that joined, and the next call works", async () => {
  await using scene = await start();
  const { test, window, state } = scene;
  await test.advance(0);
  await Promise.all(
    [window.loadMore(90), window.loadMore(80)].map((call) => failsWith(call, "range_too_large")),
  );
  assert.deepEqual(state(), [5, false]);
  await window.loadMore();
  assert.deepEqual(state(), [10, false]);
});

Deno.test("an item that is added during a load shows once, and is not lost", async () => {
  await using scene = await start();
  const { test, client, window } = scene;
  await test.advance(0);
  const pages = [];
  window.subscribe(({ items }) => pages.push(items.map(({ value }) => value)));
  const loaded = window.loadMore();
  await client.dispatch("/post", 1, { optimistic: { "/feed": (feed) => feed.append(0) } });
  await loaded;
  assert.deepEqual(pages.at(-1), [91, 92, 93, 94, 95, 96, 97, 98, 99, 0]);
  for (const page of pages.slice(1)) assert.deepEqual(page.slice(-2), [99, 0]);
});

for (const what of ["window", "client"]) {
  Deno.test(`closing the ${what} ends a load`, async () => {
    await using scene = await start();
    const { test, client, window } = scene;
    await test.advance(0);
    await test.offline(client);
    const calls = [window.loadMore(), window.loadMore()];
    scene[what].close();
    await Promise.all([...calls, window.loadMore()].map((call) => failsWith(call, "closed")));
    assert.equal(window.loadingMore, false);
  });
}
