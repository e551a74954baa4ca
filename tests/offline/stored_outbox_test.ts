// The stored outbox across pages: age, order and failures.
import assert from "node:assert/strict";
import { pendingActions, persistOutbox } from "../../client/persist.ts";
import { MemoryStorage } from "../harness/memory_storage.ts";
import { follow, roundTrip, suite } from "../harness/suite.ts";
import { becomes, failsWith, sleep, until } from "../harness/wait.ts";
import { outboxPages, replace } from "./outbox_pages.ts";
import * as firstRelease from "../released/built/cb4b6e8/client.js";

const { onDeno, onEachRuntime } = suite();
const DAY = 86_400_000;

const test = (name, body, declare = onDeno) =>
  declare(name, async (scene) => body(await outboxPages(scene), scene));
const errorsOf = (page) => page.saw("error").map(([error]) => error).filter((error) => !error.retry);

// Age

test("an unsent action outlasts maxAge, in its page and through reloads", async ({ open, leave, list }) => {
  const outbox = { maxAge: 300 };
  await leave(["first"], { outbox });
  const page = open({ outbox });
  const second = page.dispatch("/append", "second");
  await sleep(400);
  await page.connect();
  assert.deepEqual([await second, await list()], [2, ["first", "second"]]);
});

test("an unsent action has no timer that could end it, unless its caller set one", async (pages, scene) => {
  const real = setTimeout;
  const value = (run, ms, ...rest) => real(run, ms >= 600_000 ? 1 : ms, ...rest);
  replace(scene, globalThis, "setTimeout", { value });
  const page = pages.open();
  page.dispatch("/append", "waits").catch(() => {});
  await failsWith(page.dispatch("/append", "limited", { timeout: 30 }), "timeout");
  assert.equal(pages.storage.size, 1);
});

test("after a month offline, a tab gets the result of what another tab sent for it", async (pages, scene) => {
  const maker = pages.open();
  const result = maker.dispatch("/append", "old");
  const now = Date.now;
  replace(scene, Date, "now", { value: () => now() + 30 * DAY });
  await roundTrip(pages.open({ online: true }));
  await maker.connect();
  assert.deepEqual([await result, await pages.list()], [1, ["old"]]);
});

test("an action that was sent and gets no reply ends after maxAge", async ({ open, storage }) => {
  const page = open({ online: true, outbox: { maxAge: 50 } });
  assert.equal((await failsWith(page.dispatch("/gated", 1), "outcome_unknown")).details, "timeout");
  assert.equal(storage.size, 0);
});

test("reloading offline never multiplies what is stored", async ({ open, leave, list, storage }) => {
  await leave(["a", "b"]);
  for (let i = 0; i < 5; i++) await leave([]);
  assert.equal(storage.size, 2);
  await roundTrip(open({ online: true }));
  assert.deepEqual([await list(), storage.size], [["a", "b"], 0]);
});

test("beyond maxPending a dispatch is refused and not stored, also after a reload", async (pages) => {
  await pages.leave(["a", "b", "c"], { maxPending: 2 });
  const refused = failsWith(pages.open({ maxPending: 2 }).dispatch("/append", "d"), "outbox_full");
  await roundTrip(pages.open({ online: true }));
  await refused;
  assert.deepEqual(await pages.list(), ["a", "b"]);
});

test("an action that may have run is not sent to the next hub of that name", async (pages, scene) => {
  const first = pages.open({ online: true });
  await roundTrip(first);
  first.dispatch("/gated", 1).catch(() => {});
  await until(() => pages.pending()[0]?.sent);
  first.close();
  await pages.leave(["never sent"]);
  await scene.host.destroy();
  await roundTrip(pages.open({ online: true }));
  assert.deepEqual([pages.settled, pages.storage.size], [[[1, "outcome_unknown"], ["never sent", "ran"]], 0]);
}, onEachRuntime);

// Several tabs

test("an optimistic change does not show twice when another tab sends its action", async (pages) => {
  const maker = pages.open({ online: true });
  const shown = await follow(maker, "/list");
  await maker.disconnect();
  const added = ["x", "y"].map((item) =>
    maker.dispatch("/append", item, { optimistic: { "/list": (items) => items.push(item) } })
  );
  await roundTrip(pages.open({ online: true }));
  assert.deepEqual(await pages.list(), ["x", "y"]);
  await maker.connect();
  await Promise.all(added);
  assert.deepEqual(shown, [[], ["x"], ["x", "y"]]);
});

test("a slow action of another page holds a commit back only for a moment", async (pages, scene) => {
  const first = pages.open({ online: true });
  first.dispatch("/gated", 1).catch(() => {});
  await until(() => pages.pending()[0]?.sent);
  first.close();
  await scene.host.set("/list", ["from elsewhere"]);
  const optimistic = () => ({ "/ping": (ping) => ping.counter++ });
  const next = pages.open({ online: true, outbox: { optimistic } });
  assert.deepEqual([await follow(next, "/list"), pages.settled], [[["from elsewhere"]], []]);
});

test("a tab that is connected and idle sends what a closed tab left", async (pages) => {
  await pages.open().connect();
  await pages.leave(["left"]);
  await becomes(() => [pages.settled, pages.storage.size], [[["left", "ran"]], 0]);
  assert.deepEqual(await pages.list(), ["left"]);
});

test("a tab that comes back online sends the actions of all tabs in the order made", async (pages) => {
  const tabs = [pages.open(), pages.open()];
  const items = Array.from({ length: 40 }, (_, i) => i);
  const outcomes = Promise.allSettled(items.map((i) => tabs[i % 3 ? 0 : 1].dispatch("/append", i)));
  tabs[0].close();
  await tabs[1].connect();
  await outcomes;
  assert.deepEqual(await pages.list(), items);
}, onEachRuntime);

test("tabs that come online together run each action once, and each gets its results", async (pages) => {
  const tabs = [pages.open(), pages.open(), pages.open()];
  const items = Array.from({ length: 600 }, (_, i) => i);
  const results = Promise.all(items.map((i) => tabs[i % 3].dispatch("/append", i)));
  await Promise.all(tabs.map((tab) => tab.connect()));
  assert.deepEqual(await results, items.map((i) => i + 1));
  assert.deepEqual(await pages.list(), items);
  await becomes(() => pages.storage.size, 0);
});

test("an action of a connected tab does not overtake an earlier one of a tab that is not", async (pages) => {
  const [online, offline] = [pages.open(), pages.open()];
  await online.connect();
  const earlier = offline.dispatch("/append", "earlier");
  assert.equal(await online.dispatch("/append", "later"), 2);
  await offline.connect();
  assert.equal(await earlier, 1);
});

test("an action that is aborted just as another tab takes it up does not run", async (pages) => {
  const [online, offline] = [pages.open(), pages.open()];
  await online.connect();
  const abort = new AbortController();
  const aborted = failsWith(offline.dispatch("/append", "aborted", { signal: abort.signal }), "aborted");
  abort.abort();
  await Promise.all([online.dispatch("/append", "later"), aborted]);
  assert.deepEqual([await pages.list(), pages.settled, pages.storage.size], [["later"], [], 0]);
});

test("connected tabs do not hear the outcomes of each other's actions", async (pages) => {
  const tabs = [pages.open(), pages.open()];
  await Promise.all(tabs.map((tab) => tab.connect()));
  const refused = failsWith(tabs[0].dispatch("/misdeed", "own"), "sold_out");
  await Promise.all([refused, tabs[1].dispatch("/append", "mine")]);
  // Longer than a tab leaves an action to the tab that made it.
  await sleep(1100);
  assert.deepEqual([pages.settled, pages.storage.size], [[], 0]);
});

test("what is dispatched while old actions are replayed goes behind them", async (pages) => {
  const page = pages.open({
    outbox: { optimistic: () => void (late ??= page.dispatch("/append", "during")) },
  });
  let late;
  await pages.leave(["a", "b"]);
  const after = new Promise((resolve) => page.once("open", () => resolve(page.dispatch("/append", "after"))));
  await page.connect();
  await after;
  assert.deepEqual(await pages.list(), ["a", "b", "during", "after"]);
});

test("connections that come and go during a replay repeat and skip nothing", async (pages) => {
  const items = Array.from({ length: 200 }, (_, i) => i);
  await pages.leave(items);
  const onSettled = ({ params }) => params % 50 === 0 && pages.proxy.cut();
  await roundTrip(pages.open({ online: true, outbox: { onSettled } }));
  assert.deepEqual([await pages.list(), pages.storage.size], [items, 0]);
});

test("an open tab never sends another user's or another hub's actions", async (pages) => {
  const bob = pages.open({ user: "bob" });
  await bob.connect();
  await pages.leave(["ada's"], { user: "ada" });
  await pages.leave(["elsewhere"], { user: "bob", hub: "hub-other" });
  await bob.dispatch("/append", "bob's");
  assert.deepEqual([await pages.list(), pages.storage.size], [["bob's"], 2]);
});

test("the default hub is one hub, whether it is named or not", async ({ open, leave, settled }) => {
  await leave(["unnamed"], { action: "/echo", hub: undefined });
  await roundTrip(open({ online: true, hub: "default" }));
  assert.deepEqual(settled, [["unnamed", "ran"]]);
});

test("stored actions wait through a restart of the server", async (pages, { server }) => {
  const page = pages.open();
  await pages.leave(["before"]);
  await server.restart();
  await page.connect();
  await becomes(pages.list, ["before"]);
});

test("what the first release left, or still holds, runs once and in order", async (pages) => {
  const [old, page] = [pages.open({ code: firstRelease }), pages.open()];
  await pages.leave(["left"], { code: firstRelease });
  // That release orders by the clock alone.
  await sleep(3);
  const held = old.dispatch("/append", "held");
  await sleep(3);
  const own = page.dispatch("/append", "new");
  await page.connect();
  await own;
  await old.connect();
  assert.deepEqual([await held, await pages.list(), pages.storage.size], [2, ["left", "held", "new"], 0]);
});

// Failures

test("a restored action that fails reaches the error event, and blocks nothing", async (pages) => {
  await pages.leave(["own"], { action: "/misdeed" });
  await pages.leave([1], { action: "/renamed" });
  await pages.leave(["next"]);
  const page = pages.open({ online: true, outbox: { onSettled: undefined } });
  await roundTrip(page);
  const [refused, gone, ...more] = errorsOf(page);
  assert.deepEqual([refused?.code, refused?.details, gone?.code, more], [
    "sold_out",
    { waiting: 3 },
    "not_found",
    [],
  ]);
  assert.match(refused.message, /\/misdeed/);
  assert.deepEqual([await pages.list(), pages.storage.size], [["next"], 0]);
});

test(
  "a bad optimistic key, a throwing onSettled and a damaged record lose no action",
  async (pages, scene) => {
    const logged = [];
    replace(scene, console, "error", { value: (error) => logged.push(error) });
    await pages.leave(["damaged", "a"]);
    const [[name, text]] = pages.storage;
    pages.storage.set(name, JSON.stringify({ ...JSON.parse(text), bytes: [["nowhere"]] }));
    const outbox = { optimistic: () => ({ "no key": () => {} }), onSettled: () => assert.fail("A bug") };
    await roundTrip(pages.open({ online: true, outbox }));
    assert.deepEqual([await pages.list(), logged.length], [["a"], 2]);
  },
);

const deny = () => {
  throw new DOMException("Denied", "SecurityError");
};
const BROKEN = {
  "a localStorage that throws": (scene) => replace(scene, globalThis, "localStorage", { get: deny }),
  "a storage whose methods throw": () => ({ key: deny, getItem: deny, setItem: deny, removeItem: deny }),
  "a full storage": () => Object.assign(new MemoryStorage(), { room: 0 }),
};
for (const [name, make] of Object.entries(BROKEN)) {
  test(`${name} costs only the persistence, and is said once`, async ({ open, list }, scene) => {
    const outbox = { storage: make(scene) };
    const [page, closed] = [open({ outbox }), open({ outbox })];
    const results = Promise.all(["a", "b"].map((item) => page.dispatch("/append", item)));
    results.catch(() => {});
    const lost = closed.dispatch("/append", "lost");
    closed.close();
    await failsWith(lost, "closed");
    await page.connect();
    assert.deepEqual([await results, await list()], [[1, 2], ["a", "b"]]);
    assert.deepEqual(errorsOf(page).map(({ code }) => code), ["storage_failed"]);
  });
}

test("an action that is too large for the storage keeps its place among the others", async (pages) => {
  pages.storage.room = 2000;
  const [page, large] = [pages.open(), "x".repeat(3000)];
  await pages.leave(["first"]);
  const results = Promise.all([large, "last"].map((item) => page.dispatch("/append", item)));
  results.catch(() => {});
  await page.connect();
  assert.deepEqual(await results, [2, 3]);
});

test("an action whose sending cannot be noted is not left to look unsent", async (pages) => {
  const page = pages.open();
  page.dispatch("/gated", 1).catch(() => {});
  pages.storage.setItem = deny;
  await page.connect();
  await becomes(() => pages.storage.size, 0);
});

Deno.test("wrong options are refused at the call", async () => {
  const wrong = [
    { maxAge: NaN },
    { maxAge: "1" },
    { storage: "local" },
    { storage: {} },
    { onSettled: 1 },
    5,
  ];
  for (const options of wrong) await failsWith(() => persistOutbox(options), "bad_request");
  const right = { url: "http://127.0.0.1/uplink", user: null, storage: new MemoryStorage() };
  for (
    const change of [{ url: undefined }, { user: undefined }, { user: 7 }, { hub: NaN }, { storage: [] }]
  ) {
    await failsWith(() => pendingActions({ ...right, ...change }), "bad_request");
  }
  await failsWith(() => pendingActions(), "bad_request");
  assert.deepEqual(pendingActions(right), []);
});

test("an action that declines to wait is never stored", async (pages) => {
  pages.storage.setItem = (name) => assert.fail(`Stored ${name}`);
  const page = pages.open();
  const now = (action, item) => page.dispatch(action, item, { waitOffline: false });
  await failsWith(now("/append", "offline"), "offline");
  await page.connect();
  assert.equal(await now("/append", "online"), 1);
  const unanswered = now("/gated", "cut");
  pages.proxy.cut();
  await failsWith(unanswered, "outcome_unknown");
  assert.deepEqual(errorsOf(page), []);
});
