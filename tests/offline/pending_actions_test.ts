// Listing and withdrawing the actions that a browser has stored.
import assert from "node:assert/strict";
import { list } from "../../client/lists.ts";
import { follow, roundTrip, suite } from "../harness/suite.ts";
import { failsWith, until } from "../harness/wait.ts";
import { outboxPages, replace } from "./outbox_pages.ts";
import * as firstRelease from "../released/built/cb4b6e8/client.js";

const { onDeno } = suite();

const test = (name, body) => onDeno(name, async (scene) => body(await outboxPages(scene), scene));

test(
  "what is pending is listed oldest first, for all of a user's hubs or for one",
  async (pages, { hub }) => {
    const [start, bytes] = [Date.now(), { file: new Uint8Array([1, 2]) }];
    await pages.leave(["a", "b"]);
    await pages.leave([bytes], { hub: undefined, action: "/bytes" });
    await pages.leave(["c"]);
    await pages.leave(["ada's"], { user: "ada" });
    await pages.leave(["another server's"], { url: `${pages.proxy.url}/other` });
    const all = pages.pending();
    assert.deepEqual(all.map(({ hub, action, params, sent }) => [hub, action, params, sent]), [
      [hub, "/append", "a", false],
      [hub, "/append", "b", false],
      ["default", "/bytes", bytes, false],
      [hub, "/append", "c", false],
    ]);
    assert.ok(all.every(({ createdAt }) => createdAt >= start && createdAt <= Date.now()));
    assert.deepEqual(pages.pending({ hub: "default" }).map(({ action }) => action), ["/bytes"]);
    assert.deepEqual(pages.pending({ user: "ada" }).map(({ params }) => params), ["ada's"]);
  },
);

test("a withdrawal reaches every tab that holds the action, while they are offline", async (pages) => {
  const added = (item) => ({ "/list": (all) => all.push(item), "/entries/x": (all) => all.append(item) });
  const outbox = { optimistic: ({ params }) => added(params) };
  let online = true;
  const credentials = () => online ? undefined : Promise.reject(new Error("No network"));
  const maker = pages.open({ credentials });
  const entries = list(maker, "/entries/x", { last: 10 });
  entries.subscribe(() => {});
  await follow(maker, "/list");
  await until(() => entries.page);
  online = false;
  pages.proxy.cut();
  await until(() => maker.state !== "open");
  const [gone, kept] = ["gone", "kept"].map((item) =>
    maker.dispatch("/append", item, { optimistic: added(item) })
  );
  const rejected = failsWith(gone, "aborted");
  const other = pages.open({ outbox });
  const shown = () => [maker.get("/list"), entries.page.items.map(({ value }) => value)];
  assert.deepEqual(shown(), [["gone", "kept"], ["gone", "kept"]]);

  const [first] = pages.pending();
  assert.deepEqual(await Promise.all([first.withdraw(), first.withdraw()]), [true, true]);
  await rejected;
  assert.deepEqual(shown(), [["kept"], ["kept"]]);
  await other.connect();
  online = true;
  await kept;
  assert.deepEqual([await pages.list(), pages.pending(), pages.settled], [["kept"], [], [["kept", "ran"]]]);
});

test("what has left since it was listed is not withdrawn", async (pages, { host }) => {
  const page = pages.open();
  const result = page.dispatch("/gated", "runs");
  const [listed] = pages.pending();
  await page.connect();
  await until(() => pages.pending()[0].sent);
  assert.equal(await listed.withdraw(), false);
  await host.set("/any/gate", true);
  assert.deepEqual([await result, await listed.withdraw(), pages.storage.size], [1, false, 0]);
});

test("on logging out, all can be withdrawn, even from a full storage", async (pages, scene) => {
  replace(scene, console, "error", { value() {} });
  await pages.leave(["secret", "private"], { user: "ada" });
  pages.storage.room = [...pages.storage].flat().join("").length;
  const outcomes = await Promise.all(pages.pending({ user: "ada" }).map((one) => one.withdraw()));
  assert.deepEqual(outcomes, [true, true]);
  assert.doesNotMatch([...pages.storage].join(), /secret|private/);
  await roundTrip(pages.open({ online: true, user: "ada" }));
  assert.deepEqual(await pages.list(), []);
});

test("an action that a tab of the first release may hold is not called withdrawn", async (pages) => {
  const old = pages.open({ code: firstRelease });
  const result = old.dispatch("/append", "runs");
  await failsWith(pages.pending()[0].withdraw(), "outcome_unknown");
  await old.connect();
  assert.equal(await result, 1);
});

test("what was left for a hub that is then destroyed can be seen and withdrawn", async (pages, { host }) => {
  await host.set("/list", ["old"]);
  await pages.leave(["late"]);
  await host.destroy();
  assert.equal(await pages.pending()[0].withdraw(), true);
  await roundTrip(pages.open({ online: true }));
  assert.deepEqual(await pages.list(), []);
});
