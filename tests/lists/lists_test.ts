// Windows, and the other ways to read a list.
import assert from "node:assert/strict";
import { Uplink } from "../../client.ts";
import { embed, preload, startWith } from "../../client/ssr.ts";
import { listsEntry, nth, open, SMALL_LIMITS, tap } from "../harness/lists.ts";
import { follow, roundTrip, suite } from "../harness/suite.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";
import { perform } from "./fixture/app.ts";

const { everywhere, onEachRuntime } = suite(SMALL_LIMITS, listsEntry);

everywhere("a window follows appends, edits and deletes, and keeps what has not changed", async (scene) => {
  const client = scene.client();
  const [last, first] = [
    await open(client, "/items", { last: 3 }),
    await open(client, "/items", { first: 2 }),
  ];
  assert.deepEqual(last.pages, [{ items: [], more: false }]);
  const ids = await client.dispatch("/do", [..."abcd"].map((text) => ["append", { text }]));
  assert.deepEqual(ids, [1, 2, 3, 4].map(nth));
  const texts = (window) => [window.values().map(({ text }) => text).join(" "), window.page.more];
  assert.deepEqual([texts(last), texts(first)], [["b c d", true], ["a b", true]]);

  const [before, untouched] = [last.page, first.page];
  await client.dispatch("/do", [["type", ids[2], "!"], ["append", { text: "e" }]]);
  assert.deepEqual(texts(last), ["c! d e", true]);
  assert.equal(last.page.items[1], before.items[2]);
  assert.equal(first.page, untouched);
  assert.ok(
    [last.page, last.page.items, last.page.items[0], last.page.items[0].value].every(Object.isFrozen),
  );

  await client.dispatch("/do", [["delete", ids[3]]]);
  assert.deepEqual(texts(last), ["b c! e", true]);
  await client.dispatch("/do", [["delete", ids[0]]]);
  assert.deepEqual([texts(last), texts(first)], [["b c! e", false], ["b c!", true]]);
  assert.deepEqual(await client.dispatch("/do", [["clear"], ["append", { text: "f" }]]), [null, nth(6)]);
  assert.deepEqual(texts(last), ["f", false]);

  last.close();
  const seen = last.pages.length;
  await client.dispatch("/do", [["append", { text: "g" }]]);
  assert.deepEqual([last.pages.length, texts(first)], [seen, ["f g", false]]);
  await failsWith(last.loadMore(), "closed");
});

everywhere("loadMore sends only the new items, and shows no hole while others write", async (scene) => {
  const frames = [];
  const client = scene.client({ plugins: [tap(frames)] });
  await scene.host.dispatch("/do", [["fill", 200]]);
  const window = await open(client, "/items", { last: 50 });
  const before = window.page;
  frames.length = 0;
  await window.loadMore(20);
  assert.deepEqual(window.values(), Array.from({ length: 70 }, (_, i) => 130 + i));
  assert.equal(window.page.items[20], before.items[0]);
  assert.deepEqual(
    frames.join().match(/0{13}\d{3}/g).sort(),
    Array.from({ length: 20 }, (_, i) => nth(131 + i)),
  );

  const writer = scene.client();
  const writes = Array.from({ length: 30 }, (_, i) => writer.dispatch("/do", [["append", 200 + i]]));
  for (const write of writes.filter((_, i) => i % 10 === 0)) await write.then(() => window.loadMore());
  await becomes(() => [window.values().length, window.values().at(-1)], [220, 229]);
  for (const { items } of window.pages) {
    assert.ok(items.every(({ value }, i) => value === items[0].value + i));
  }

  for (const count of [100, 1e21]) await failsWith(window.loadMore(count), "range_too_large");
  await failsWith(window.loadMore(-1), "bad_request");
  await window.loadMore(30);
  assert.deepEqual([window.values().length, window.page.more, window.errors], [230, false, []]);
});

everywhere("optimistic changes show in each window that they touch, with no flicker", async (scene) => {
  const client = scene.client();
  await scene.host.dispatch("/do", [
    ["set", "0", { text: "o" }],
    ...[..."abc"].map((text) => ["append", { text }]),
  ]);
  const windows = await Promise.all(
    [{ last: 2 }, { first: 2 }, { last: 9, before: nth(3) }].map((range) => open(client, "/items", range)),
  );
  const history = () =>
    windows.map(({ pages }) => pages.map(({ items }) => items.map(({ value }) => value.text).join("")));
  const guess = (steps, real = steps) =>
    client.dispatch("/do", real, { optimistic: { "/items": (list) => perform(list, steps) } });

  const appended = guess([["append", { text: "d" }]]);
  assert.match(windows[0].page.items[1].id, /^pending:/);
  await appended;
  assert.equal(windows[0].page.items[1].id, nth(4));
  await guess([["type", nth(1), "A"]]);
  await failsWith(guess([["delete", "0"]], [["throw"]]), "refused");
  assert.deepEqual(history(), [["bc", "cd", "cd"], ["oa", "oaA", "aA", "oaA"], [
    "oab",
    "oaAb",
    "aAb",
    "oaAb",
  ]]);

  // A window that grows while an action is pending goes on showing it.
  const from = windows[0].pages.length;
  const grown = windows[0].loadMore(1);
  await Promise.all([grown, guess([["set", "z", { text: "z" }]])]);
  assert.deepEqual(history()[0].slice(from), ["dz", "cdz"]);
});

everywhere(
  "a window is in the commit of the stores beside it, and catches up after a drop",
  async (scene) => {
    const frames = [];
    const network = await scene.proxy();
    const client = scene.client({ url: network.url, plugins: [tap(frames)] });
    await scene.host.dispatch("/do", [["fill", 20, "old"]]);
    await follow(client, "/count");
    const window = await open(client, "/items", { last: 100 });
    const counts = [];
    const look = () => counts.push(window.page.items.length - client.get("/count"));
    window.subscribe(look);
    client.subscribeTo("/count", look);
    const away = async (...commits) => {
      network.disconnect();
      await until(() => client.state !== "open");
      for (const steps of commits) await scene.host.dispatch("/do", steps);
      frames.length = 0;
      network.offline = false;
      await roundTrip(client);
      assert.deepEqual(window.page.items, await scene.host.list("/items", "range", { last: 100 }));
      return frames.join();
    };
    await client.dispatch("/do", [["append", "live"]]);
    assert.doesNotMatch(await away([["append", "new"]], [["set", nth(3), "edited"]]), /old|live/);
    const [kept] = window.page.items.slice(-1);
    assert.doesNotMatch(
      await away([["append", "secret"]], [["delete", nth(23)], ["delete", nth(1)]]),
      /secret/,
    );
    assert.equal(window.page.items.at(-1), kept);
    assert.doesNotMatch(await away(), /"update"/);
    assert.deepEqual([...new Set(counts)], [0]);
  },
);

onEachRuntime("an append costs a window the item and 200 bytes, and an edit its change", async (scene) => {
  const frames = [];
  const viewer = scene.client({ plugins: [tap(frames)] });
  await scene.host.dispatch("/do", [["fill", 60]]);
  const window = await open(viewer, "/items", { last: 50 });
  const cost = async (...steps) => {
    const seen = window.pages.length;
    frames.length = 0;
    await scene.host.dispatch("/do", steps);
    await until(() => window.pages.length > seen);
    return frames.join("").length;
  };
  const item = { text: "long ".repeat(8000) };
  assert.ok(await cost(["append", item]) <= JSON.stringify(item).length + 200);
  assert.ok(await cost(["type", nth(61), "token"]) < 250);
  assert.equal(window.values().at(-1).text, item.text + "token");
});

onEachRuntime("a client that cannot keep up gets a window as it is, not each change", async (scene) => {
  const wire = await scene.wire({ protocol: 1, stores: { "/_last:2/items": null } });
  await wire.next("update");
  for (let n = 1; n <= 30; n++) await scene.host.dispatch("/do", [["append", `${n}`.padEnd(40_000)]]);
  const hasLast = () => wire.frames.some((frame) => frame.includes(nth(30)));
  assert.ok(!hasLast());
  await until(() => {
    for (const { id } of wire.all("mark").slice(-1)) wire.send({ type: "ack", id });
    return hasLast();
  });
  assert.ok(wire.frames.join("").length < 15 * 40_000);
});

onEachRuntime("GET, the host, middleware and prepare read a list", async ({ host, server, hub }) => {
  await host.dispatch("/in", {
    "/items": [["fill", 150], ["set", "a&b", "odd"]],
    "/members": [["set", "ada", 1]],
  });
  const get = (query, headers) => fetch(`${server.url}/items?hub=${hub}&${query}`, { headers });
  const response = await get(`last=2&before=${nth(9)}`);
  assert.deepEqual(await response.json(), {
    items: [7, 8].map((n) => ({ id: nth(n), value: n - 1 })),
    more: true,
  });
  const odd = [{ id: "a&b", value: "odd" }];
  assert.deepEqual(await (await get("first=5&after=a%26")).json(), { items: odd, more: false });
  assert.equal((await (await get("")).json()).items.length, 100);
  const statusOf = async (...request) => {
    const response = await get(...request);
    await response.text();
    return response.status;
  };
  const again = () => statusOf(`last=2&before=${nth(9)}`, { "If-None-Match": response.headers.get("ETag") });
  assert.equal(await again(), 304);
  await host.dispatch("/do", [["delete", nth(8)]]);
  assert.equal(await again(), 200);
  const bad = ["last=x", "last=-1", "first=1&last=1", "last=301"];
  assert.deepEqual(await Promise.all(bad.map((query) => statusOf(query))), [400, 400, 400, 413]);

  assert.deepEqual(await host.dispatch("/prepared"), { last: odd, members: 1 });
  assert.deepEqual([await host.list("/items", "count"), await host.list("/items", "get", "x")], [
    150,
    undefined,
  ]);
  await failsWith(host.list("/items", "range", {}), "bad_request");
  await failsWith(host.list("/count", "count"), "not_found");
});

everywhere("a preloaded window shows at once, and is sent only what has changed", async (scene) => {
  await scene.host.dispatch("/do", [["fill", 9, "old"]]);
  const reader = new Uplink({ url: scene.server.url, hub: scene.hub });
  const preloaded = JSON.parse(embed(await preload(reader, ["/count", ["/items", { last: 3 }]])));
  await scene.host.dispatch("/do", [["append", "new"]]);
  const frames = [];
  const client = scene.client({ plugins: [startWith(preloaded), tap(frames)] });
  const window = await open(client, "/items", { last: 3 });
  await becomes(() => window.pages.map(({ items }) => items.at(-1).id), [nth(9), nth(10)]);
  assert.deepEqual([client.get("/count"), /old/.test(frames)], [10, false]);
});
