// What becomes of pending actions: their optimistic changes, and their copies in storage.
import assert from "node:assert/strict";
import { persistOutbox } from "../../client/persist.ts";
import { MemoryStorage } from "../harness/memory_storage.ts";
import { follow, roundTrip, suite } from "../harness/suite.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";

const { onDeno } = suite();
const HOUR = 3_600_000;

function replace(scene, owner, name, value) {
  const original = owner[name];
  owner[name] = value;
  scene.cleanups.push(() => owner[name] = original);
}

onDeno("an optimistic change applies whole or not at all, and never compounds", async (scene) => {
  const logged = [];
  replace(scene, console, "error", (error) => logged.push(error.message));
  const ada = scene.client();
  await ada.dispatch("/set", { "/any/x": { todo: ["card"], done: [], cart: [] } });
  await follow(ada, "/any/x");
  const item = { count: 1 };
  const changes = [(x) => x.done.push(x.todo.pop()), (x) => x.cart.push(item), (x) => x.cart[0].count++];
  changes.push(changes[2], (x) => {
    x.todo.push("half");
    throw new Error("midway");
  });
  for (const change of changes) {
    ada.dispatch("/gated", 1, { optimistic: { "/any/x": change } }).catch(() => {});
  }
  assert.deepEqual(ada.get("/any/x"), { todo: [], done: ["card"], cart: [{ count: 3 }] });
  await scene.host.set("/any/x", { todo: ["card"], cart: [] });
  await becomes(() => ada.get("/any/x"), { todo: ["card"], cart: [{ count: 3 }] });
  assert.deepEqual([item, logged[0]], [{ count: 1 }, "midway"]);
});

onDeno("what an optimistic change made keeps its identity through a patch and the reply", async (scene) => {
  const ada = scene.client();
  await ada.dispatch("/set", { "/list": [{ id: "old", text: "x".repeat(500) }] });
  await follow(ada, "/list");
  const done = ada.dispatch("/gated", { id: "mine" }, {
    optimistic: { "/list": (l) => l.push({ id: "mine" }) },
  });
  const [old, mine] = ada.get("/list");
  await scene.host.dispatch("/append", { id: "theirs" });
  await until(() => ada.get("/list").length === 3);
  const beforeReply = ada.get("/list");
  await scene.host.set("/any/gate", true);
  await done;
  assert.equal(ada.get("/list"), beforeReply);
  await ada.dispatch("/append", { id: "later" });
  assert.ok(ada.get("/list")[0] === old && ada.get("/list")[2] === mine);
});

onDeno("an optimistic change means what tx.update does, and keeps what it moves", async ({ client }) => {
  const ada = client();
  const rows = Array.from({ length: 100 }, (_, id) => ({ id, tags: [] }));
  await ada.dispatch("/set", { "/list": rows, "/any/doc": { title: "old" } });
  await Promise.all([follow(ada, "/list"), follow(ada, "/any/doc")]);
  const rest = ada.get("/list").slice(1);
  const done = ada.dispatch("/set", { "/list": rows.slice(1), "/any/doc": { title: "new" } }, {
    optimistic: { "/list": (list) => list.shift(), "/any/doc": (doc) => ({ ...doc, title: "new" }) },
  });
  const [list, doc] = [ada.get("/list"), ada.get("/any/doc")];
  assert.deepEqual([list.filter((row, i) => row === rest[i]).length, doc], [99, { title: "new" }]);
  await done;
  assert.ok(ada.get("/list") === list && ada.get("/any/doc") === doc);
});

onDeno("thousands of pending changes each run a few times, however they end", async ({ client, proxy }) => {
  const network = await proxy();
  const ada = client({ url: network.url });
  await follow(ada, "/ping");
  let runs = 0;
  const optimistic = { "/ping": (ping) => void (runs++, ping.counter++) };
  const many = (count, options) =>
    Promise.allSettled(
      Array.from({ length: count }, () => ada.dispatch("/ping", null, { optimistic, ...options })),
    );
  network.disconnect();
  const abort = new AbortController();
  const kept = many(1000);
  const givenUp = [many(1000, { signal: abort.signal }), many(1000, { timeout: 1 })];
  assert.deepEqual([runs, ada.get("/ping").counter], [3000, 3000]);
  abort.abort();
  await Promise.all(givenUp);
  assert.equal(ada.get("/ping").counter, 1000);
  assert.ok(runs < 20_000, `${runs} runs`);
  runs = 0;
  network.offline = false;
  await kept;
  assert.ok(runs <= 1000, `${runs} runs`);
  assert.equal(ada.get("/ping").counter, 1000);
});

/** Pages of one browser, offline at first. */
async function browser(scene) {
  const network = await scene.proxy();
  const storage = new MemoryStorage();
  const settled = [];
  const onSettled = ({ params, error }) => settled.push([params, error?.code ?? "ran"]);
  const open = (options) =>
    scene.client({
      url: network.url,
      user: null,
      plugins: [persistOutbox({ storage, onSettled })],
      ...options,
    });
  network.offline = true;
  return { network, storage, settled, open, list: () => scene.host.get("/list") };
}

onDeno("a stored action that is given up is sent by no other page", async (scene) => {
  const { network, storage, settled, open, list } = await browser(scene);
  const first = open();
  await failsWith(first.dispatch("/append", "alone", { timeout: 1 }), "timeout");
  assert.equal(storage.size, 0);

  const abort = new AbortController();
  const cancelled = first.dispatch("/append", "cancelled", { signal: abort.signal });
  const kept = first.dispatch("/append", "kept");
  const others = [open(), open()];
  abort.abort();
  // It cannot know that the others have not sent it in this very moment.
  assert.equal((await failsWith(cancelled, "outcome_unknown")).details, "aborted");
  network.offline = false;
  await kept;
  await until(() => others.every((page) => page.state === "open"));
  await Promise.all(others.map(roundTrip));
  assert.deepEqual([await list(), settled, storage.size], [["kept"], [["kept", "ran"], ["kept", "ran"]], 0]);
});

onDeno("an action that another page ran is not rejected as having had no effect", async (scene) => {
  const { network, open, list } = await browser(scene);
  network.offline = false;
  const abort = new AbortController();
  const stuck = open({ credentials: () => new Promise(() => {}) });
  const outcome = stuck.dispatch("/append", "ran", { signal: abort.signal });
  await roundTrip(open());
  abort.abort();
  await failsWith(outcome, "outcome_unknown");
  assert.deepEqual(await list(), ["ran"]);
});

onDeno("nor is one that is left for the next page, even if that one is full", async (scene) => {
  const { network, storage, open, list } = await browser(scene);
  const page = open();
  const outcomes = ["a", "b"].map((item) => failsWith(page.dispatch("/append", item), "outcome_unknown"));
  page.close();
  await Promise.all(outcomes);
  await failsWith(page.dispatch("/append", "after"), "closed");
  network.offline = false;
  await failsWith(open({ maxPending: 1 }).dispatch("/append", "c"), "outbox_full");
  await becomes(async () => [await list(), storage.size], [["a", "b"], 0]);
});

onDeno("what the released version stored is sent, past damage and in a full storage", async (scene) => {
  const { network, storage, open, list } = await browser(scene);
  const prefix = `uplink-outbox ${JSON.stringify([`${network.url}?hub=${scene.hub}`, null])} `;
  const record = (params, more) =>
    JSON.stringify({ format: 1, action: "/append", params, key: params, ...more });
  storage.set(`${prefix}0001700000000001 0a0a0a0a`, record("sent", { sentAt: Date.now() - HOUR }));
  storage.set(`${prefix}0001700000000002 0b0b0b0b`, "{damaged");
  storage.set(`${prefix}0001700000000003 0c0c0c0c`, record("future", { format: 2 }));
  storage.set(`${prefix}0001700000000004 0d0d0d0d`, record("unsent"));
  storage.room = [...storage].flat().join("").length;
  const page = open();
  const unstored = page.dispatch("/append", "no room");
  network.offline = false;
  await unstored;
  assert.deepEqual([await list(), storage.size], [["sent", "unsent", "no room"], 2]);
});

onDeno("a clock that is set neither drops a page's own action nor repeats an old one", async (scene) => {
  const { network, storage, settled, open, list } = await browser(scene);
  const now = Date.now;
  let shift = 0;
  replace(scene, Date, "now", () => now() + shift);
  network.offline = false;
  const page = open();
  await roundTrip(page);
  const own = page.dispatch("/gated", "own");
  shift = 48 * HOUR;
  network.cut();
  await scene.host.set("/any/gate", true);
  await own;

  // It was sent at a time that the next page's clock has yet to reach, so its age is unknown.
  network.stall(["client"]);
  const left = failsWith(page.dispatch("/append", "ageless"), "outcome_unknown");
  network.disconnect();
  page.close();
  await left;
  shift = 0;
  network.offline = false;
  await roundTrip(open());
  assert.deepEqual([await list(), settled, storage.size], [["own"], [["ageless", "outcome_unknown"]], 0]);
});
