// Where keys, lists and the schedule meet a deploy or each other, on both runtimes.
import assert from "node:assert/strict";
import { list } from "../../client/lists.ts";
import { follow, suite } from "../harness/suite.ts";
import { becomes, failsWith, sleep, until } from "../harness/wait.ts";
import { EMPTY_RETURNS, MOVE_NAMES } from "./fixture/deploys_app.ts";
import { beside } from "./helpers.ts";

const { onEachRuntime } = suite({}, (runtime) => ({
  entry: `tests/hubs/fixture/deploys_${runtime === "deno" ? "deno" : "worker"}.ts`,
}));

const add = async ({ host }, key, value) => (await host.dispatch("/do", [[key, "append", value]]))[0];
const reported = async ({ host }) => (await host.observed("errors")).map(({ code }) => code);

onEachRuntime("text that is moved goes through a transform once", async (scene) => {
  const { host } = scene;
  const id = await add(scene, "/notes", { text: "salt & pepper" });
  for (const name of MOVE_NAMES) {
    const { text, by = "a&amp;b" } = await host.dispatch("/move", [name, id]);
    assert.deepEqual([text, by], ["salt &amp; pepper", "a&amp;b"], name);
  }
  assert.deepEqual(await host.dispatch("/copy", ["/notes", id, "/quotes"]), { text: '"salt &amp; pepper"' });
  const price = await add(scene, "/prices/a", { price: 2 });
  assert.deepEqual(await host.dispatch("/copy", ["/prices/a", price, "/prices/b"]), { price: 200 });
  const typed = await add(scene, "/notes", { text: "salt &amp; pepper" });
  assert.deepEqual(await host.dispatch("/do", [["/notes", "get", typed]]), [{
    text: "salt &amp;amp; pepper",
  }]);
});

onEachRuntime("an update that returns [] or null in place of its draft is refused", async ({ host }) => {
  for (const [i, [change, refused]] of EMPTY_RETURNS.entries()) {
    const outcome = await host.dispatch("/empty", i).catch((
      { code, message },
    ) => [code, /tx\.set/.test(message)]);
    assert.deepEqual(outcome, refused ? ["bad_definition", true] : undefined, `${change}`);
  }
  assert.deepEqual(await host.get("/cart"), ["milk"]);
});

onEachRuntime("an optimistic id is refused wherever an action carries it", async (scene) => {
  const client = await scene.connected();
  const window = list(client, "/raw", { last: 9 });
  await until(() => window.page);
  const added = client.dispatch("/do", [["/raw", "append", "milk"]], {
    optimistic: { "/raw": (items) => items.append("milk") },
  });
  const [{ id }] = window.page.items;
  const refusals = [
    client.dispatch("/do", [["/raw", "set", id, "edited"]], {
      optimistic: { "/raw": (items) => items.set(id, "edited") },
    }),
    client.dispatch("/do", [["/raw", "append", "eggs"], ["/raw", "delete", id]]),
    client.dispatch("/do", [["/raw", "append", { replyTo: id }]]),
    client.dispatch("/see", { [id]: true }),
    client.dispatch("/rename", id),
    client.dispatch("/see", `/likes/${id}`),
    client.dispatch("/do", [["/raw", "nonsense", id]]),
    client.dispatch(`/remove/${id}`),
    scene.host.dispatch("/see", id),
  ].map((refused) => failsWith(refused, "pending_id"));
  for (const { message } of await Promise.all(refusals)) assert.match(message, /choose its id on the client/);
  assert.deepEqual(window.page.items, [{ id: (await added)[0], value: "milk" }]);
  await client.dispatch("/see", `The row ${id} would not go away`);
});

onEachRuntime(
  "an item that was once stored under an optimistic id can be changed and deleted",
  async (scene) => {
    const id = "pending:0000000000000001";
    await scene.host.schedule("/do", [["/raw", "set", id, "stray"]]);
    const client = scene.client();
    await becomes(() => client.dispatch("/rename", id).catch(({ code }) => code), "renamed");
    assert.equal(await client.dispatch(`/remove/${id}`), true);
  },
);

onEachRuntime("messages that ask for a retry run in order, and onError is given each", async (scene) => {
  const { host, hub } = scene;
  const sender = beside(scene);
  const jobs = [["/busy", 1], ["/see", 2], ["/busy", 3], ["/see", 4]];
  await sender.host.dispatch("/plan", jobs.map((job) => [...job, { hub }]));
  await becomes(() => host.get("/seen"), [1, 2, 3, 4]);
  const entries = (await host.observed("errors")).map((
    { entry },
  ) => [entry.from, entry.params, entry.status]);
  assert.deepEqual(entries, [[sender.hub, 1, "pending"], [sender.hub, 3, "pending"]]);
});

onEachRuntime("an entry that is set again, or only if absent, keeps its running task", async ({ host }) => {
  const daily = { every: 86_400_000, at: 0, key: "daily" };
  await host.schedule("/wait", null, daily);
  await until(async () => (await host.scheduled({ status: "running" })).length);
  const before = await host.scheduled();
  await host.schedule("/wait", null, daily);
  await host.schedule("/see", "other work", { key: "daily", ifAbsent: true });
  assert.deepEqual([await host.scheduled(), await host.get("/seen")], [before, []]);
});

onEachRuntime("a sender is held back by its failed messages until one is decided", async (scene) => {
  const { host, hub } = scene;
  const [sender, other] = [beside(scene), beside(scene)];
  await sender.host.dispatch("/plan", ["a", "b"].map((id) => ["/rename", id, { hub }]));
  await until(async () => (await host.scheduled({ status: "failed" })).length === 2);
  await sender.host.schedule("/see", "held", { hub });
  await until(async () => (await reported(sender)).includes("schedule_full"));
  await other.host.schedule("/see", "free", { hub });
  await becomes(() => host.get("/seen"), ["free"]);
  await host.cancel((await host.scheduled())[0].key);
  await becomes(() => host.get("/seen"), ["free", "held"]);
});

onEachRuntime("a task that ignores its timeout never runs beside itself", async ({ host }) => {
  await host.schedule("/stubborn");
  await until(async () => (await host.scheduled({ status: "failed" })).length);
  assert.deepEqual((await host.observed("overlaps")).map(({ running }) => running), [1, 1, 1]);
});

onEachRuntime(
  "copies of a hub have task ids of their own, and a hub that is restored keeps its id",
  async (scene) => {
    const { host, hub } = scene;
    await host.schedule("/identify");
    await until(async () => (await host.get("/seen")).length);
    await host.set("/seen", []);
    await host.schedule("/identify", null, { after: 1000 });
    const file = await (await scene.request("/../export")).text();
    assert.match(file, /identify/);
    const idAfterImport = async (copy) => {
      await (await copy.request("/../import", { body: file })).text();
      return await until(async () => (await copy.host.get("/seen"))[0]);
    };
    const copies = await Promise.all([beside(scene), beside(scene)].map(idAfterImport));
    const original = await until(async () => (await host.get("/seen"))[0]);
    assert.equal(new Set([original, ...copies]).size, 3, hub);
    assert.equal(await idAfterImport(scene), original);
  },
);

onEachRuntime(
  "a deploy spares stored outcomes, stored text and a missed run, and a rollback is heard of",
  async (scene) => {
    const { host, server } = scene;
    const deep = JSON.parse("[".repeat(20) + "]".repeat(20));
    const post = async (action, key, body = "") => {
      const response = await scene.request(action, { body, headers: { "Idempotency-Key": key } });
      const reply = await response.json();
      return reply?.error?.code ?? reply;
    };
    const tries = async () => [
      await scene.client().dispatch("/pay", null, { idempotencyKey: "socket" }),
      await post("/pay", "post"),
      await post("/refund", "made internal"),
      await host.dispatch("/pay", null, { idempotencyKey: "host" }),
      await scene.client().dispatch("/pay", deep, { idempotencyKey: "deep" }),
    ];
    assert.deepEqual(await tries(), [1, 2, 3, 4, 5]);
    await host.dispatch("/secret", null, { idempotencyKey: "secret" });
    const note = await add(scene, "/notes", { text: "salt & pepper" });
    const [tag] = [
      await add(scene, "/migrated", { text: "<b>" }),
      await add(scene, "/unmigrated", { text: "<b>" }),
    ];
    const due = new Date(Date.now() + 1500);
    const cron = `${due.getUTCSeconds()} ${due.getUTCMinutes()} ${due.getUTCHours()} * * *`;
    const setDaily = () => host.schedule("/see", "daily", { cron, key: "daily" });
    await setDaily();

    await server.kill();
    await sleep(due - Date.now());
    await server.start({ deploy: 2 });
    await setDaily();
    await becomes(() => host.get("/seen"), ["daily"]);
    assert.deepEqual([await tries(), await host.get("/count")], [[1, 2, 3, 4, 5], 5]);
    const others = [
      post("/pay", "new"),
      post("/refund", "new"),
      post("/secret", "secret"),
      post("/checkout", "post"),
    ];
    assert.deepEqual(await Promise.all(others), [
      "not_found",
      "not_found",
      "not_found",
      "idempotency_conflict",
    ]);
    assert.deepEqual(await host.dispatch("/like", note), { title: "salt &amp; pepper", likes: 1 });
    for (const from of ["/migrated", "/unmigrated"]) {
      const { text } = await host.dispatch("/copy", [from, tag, "/archive"]);
      assert.equal(text, "&lt;b>", "text from before there was a transform does not skip it");
    }
    await host.set("/doc", 2);

    await server.restart({ deploy: 1 });
    const client = scene.client();
    const ways = [
      () => follow(client, "/doc").then((shown) => until(() => shown.errors.length)),
      () => failsWith(client.dispatch("/like", note), "unsupported_format"),
      () => scene.request("/doc").then((response) => response.text()),
      () => scene.request("/notes").then((response) => response.text()),
    ];
    for (const [i, way] of ways.entries()) {
      await way();
      assert.deepEqual(await reported(scene), Array(i + 1).fill("unsupported_format"), `${way}`);
    }
  },
);
