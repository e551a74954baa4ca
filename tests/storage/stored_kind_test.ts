// A stored kind that the product has never heard of: fixture/counters.ts.
import assert from "node:assert/strict";
import { breakDisk, follow, suite } from "../harness/suite.ts";
import { becomes, failsWith } from "../harness/wait.ts";
import { beside, exported, listed } from "../hubs/helpers.ts";

const { everywhere, onEachRuntime } = suite({}, (runtime) => ({
  entry: `tests/storage/fixture/counters_${runtime === "deno" ? "deno" : "worker"}.ts`,
}));

const KEY = "/counters/a";
const add = (to, amount, more) => to.dispatch("/add", { key: KEY, amount, ...more });

/** The client's half of the kind. It notes each diff in `diffs`. */
const counters = (diffs = []) => ({
  "~install": ({ hooks }) =>
    hooks.reducers.push({
      owns: (key) => key.startsWith("/counters/"),
      reduce: (held, { value, diff }) => diff ? (diffs.push(...diff), held + diff[0][1]) : value,
    }),
});

everywhere("an added kind commits with the stores, and reaches clients as its own diffs", async (scene) => {
  const diffs = [];
  const client = scene.client({ plugins: [counters(diffs)] });
  await follow(client, "/any/last");
  const seen = [];
  client.subscribeTo(KEY, (value) => seen.push([value, client.get("/any/last")]));
  await becomes(() => seen, [[0, null]]);
  assert.equal(await add(client, 2), 2);
  await failsWith(add(client, 100, { fails: true }), "refused");
  assert.equal(await add(client, 3), 5);
  assert.deepEqual([seen, diffs], [[[0, null], [2, 2], [5, 5]], [["add", 2], ["add", 3]]]);
  assert.deepEqual([await scene.host.get(KEY), await (await scene.request(KEY)).json()], [5, 5]);
  await failsWith(scene.host.set(KEY, 1), "bad_definition");
});

onEachRuntime("a client that lacks the kind's reducer still converges, by snapshots", async (scene) => {
  const client = scene.client();
  const [values, last] = [await follow(client, KEY), await follow(client, "/any/last")];
  await add(client, 2);
  await add(client, 3);
  assert.deepEqual([values, last], [[0, 2, 5], [null, 2, 5]]);
});

onEachRuntime("an added kind's keys have live guards", async (scene) => {
  assert.equal((await scene.request("/secret")).status, 403);
  await scene.host.set("/any/open", true);
  const values = await follow(scene.client(), "/secret");
  await scene.host.set("/any/open", false);
  await add(scene.host, 7, { key: "/secret" });
  await becomes(() => [values, values.errors], [[0], ["forbidden"]]);
});

onEachRuntime("an added kind is undone by a failed write, and replayed after a crash", async (scene) => {
  const client = scene.client({ plugins: [counters()] });
  const values = await follow(client, KEY);
  await add(client, 2);
  const mend = await breakDisk(scene);
  await failsWith(add(client, 100), "storage_failed");
  await mend();
  await add(client, 3);
  await scene.server.restart();
  assert.equal(await add(client, 4), 9);
  assert.deepEqual(values, [0, 2, 5, 9]);
});

onEachRuntime("an added kind is data: it is listed, exported, imported and destroyed", async (scene) => {
  await add(scene.host, 2);
  await scene.host.dispatch("/delete", "last");
  const copy = beside(scene, `${scene.hub}-copy`);
  await copy.host.copyFrom(scene.hub);
  assert.ok(await listed(copy));
  assert.equal(await add(copy.host, 3), 5);
  await copy.host.destroy();
  assert.deepEqual([await copy.host.get(KEY), await scene.host.get(KEY)], [0, 2]);
});

onEachRuntime("a deploy that drops a kind loses none of its data", async (scene) => {
  const [saved, unused] = ["saved", "unused"].map((name) => beside(scene, `${scene.hub}-${name}`));
  await add(scene.host, 2);
  await add(saved.host, 3);
  // An export brings on a checkpoint, after which the log's entries are not needed.
  await exported(saved);
  await unused.host.set("/any/a", 1);
  await scene.server.restart({ without: true });
  try {
    const { message } = await failsWith(scene.host.set("/any/a", 1), "unsupported_format");
    assert.match(message, /"add"/);
    await failsWith(scene.client().dispatch("/count"), "unsupported_format");
    assert.ok((await scene.host.errors()).some((error) => error.message === message));
    assert.equal(await unused.host.get("/any/a"), 1);
    await saved.host.set("/any/a", 1);
    assert.match(await exported(saved), /\["counter:\/counters\/a",\{"value":3,/);
  } finally {
    await scene.server.restart({ without: false });
  }
  assert.deepEqual([await add(scene.host, 1), await add(saved.host, 1)], [3, 4]);
});
