// A message between hubs is done, or stays visible until someone decides. On the test kit's clock.
import assert from "node:assert/strict";
import { defineUplink, UplinkError } from "../../mod.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { loseCalls } from "../fixture/bad_calls.ts";
import { announceSeed, failsWith, seededRandom } from "../harness/wait.ts";

const MINUTE = 60_000;
const DAY = 24 * 60 * MINUTE;
const seed = announceSeed("failed messages");

/** `problems` gives the errors that an item's next attempts throw. `ran` outlives a destroy. */
function start(limits) {
  const [errors, ran, problems, lost] = [[], [], new Map(), {}];
  const onError = (error, { hub, entry }) =>
    void errors.push({ hub, code: error.code, message: error.message, entry });
  const base = defineUplink({ hubs: ["a", "b", "c"], limits, onError })
    .store("/got", { initial: [] })
    .action("/close", (tx) => tx.destroy())
    .action("/plan", (tx, steps) => steps.forEach(([verb, ...args]) => tx[verb](...args)));
  const app = base.part()
    .action("/take", (tx, item) => {
      const problem = problems.get(item)?.shift();
      if (problem) throw new UplinkError(problem, "Not now", { retry: problem === "busy" });
      tx.update("/got", (got) => void got.push(item));
      ran.push(item);
    })
    .task("/hang", () => new Promise(() => {}))
    .task("/wind-up", (task) => task.dispatch("/close"));
  const test = testUplink(app, { workWaitMs: 0 });
  const undo = loseCalls((hub) => lost[hub]);
  const [a, b, c] = ["a", "b", "c"].map((name) => test.hub(name));
  const pass = async (ms = 0) => {
    for (const step of [ms, 0, 0, 0, 0]) await test.advance(step);
  };
  /** An item that starts with a slash is an action or a task of its own. */
  const send = async (from, hub, items, ...more) => {
    const steps = items.map((
      item,
    ) => ["schedule", ...item[0] === "/" ? [item, null] : ["/take", item], { hub }]);
    await from.dispatch("/plan", [...steps, ...more]);
    await pass();
  };
  const failed = async (hub) => (await hub.scheduled({ status: "failed" })).map(({ params }) => params);
  const scene = { test, a, b, c, base, app, pass, send, failed, errors, ran, problems, lost };
  return { ...scene, [Symbol.asyncDispose]: () => (undo(), test.close()) };
}

Deno.test("a failed message is never forgotten, by age or for other failures, and strands no other", async () => {
  await using scene = start({ failedEntries: 2 });
  const { test, a, b, send, failed, problems, errors } = scene;
  for (const item of [1, 2, 3, "own 1", "own 2", "own 3"]) problems.set(item, ["broken"]);
  await send(a, "b", [1, "fine", 2, 3]);
  await send(b, "b", ["own 1", "own 2", "own 3"]);
  assert.deepEqual([await b.get("/got"), await failed(b)], [["fine"], [1, 2, 3, "own 2", "own 3"]]);
  await test.restart();
  await scene.pass(400 * DAY);
  assert.deepEqual(await b.scheduled(), errors.slice(0, 3).map(({ entry }) => entry));
  assert.deepEqual(errors[0].entry.from, "a");
  for (const { entry } of errors.slice(0, 3)) assert.equal(await b.retry(entry.key), true);
  assert.deepEqual([await b.get("/got"), await b.scheduled()], [["fine", 1, 2, 3], []]);
});

Deno.test("a sender with too many failed messages is held back and told why, and no other is", async () => {
  await using scene = start({ failedEntries: 2, outgoing: 3 });
  const { test, a, b, c, send, problems, errors } = scene;
  for (const item of [1, 2]) problems.set(item, ["broken"]);
  await send(a, "b", [1, 2]);
  await test.restart();
  await send(a, "b", [3, 4, 5]);
  await send(c, "b", ["neighbour"]);
  await send(b, "a", ["the other way"]);
  await scene.pass(MINUTE);
  assert.deepEqual([await b.get("/got"), await a.get("/got")], [["neighbour"], ["the other way"]]);
  assert.match(errors.at(-1).message, /"b" has too many failed messages from this hub.*retried or cancelled/);
  await failsWith(send(a, "b", [6]), "schedule_full");

  await b.cancel((await b.scheduled())[0].key);
  await scene.pass(MINUTE);
  assert.deepEqual(await b.get("/got"), ["neighbour", 3, 4, 5]);
});

Deno.test("messages that were held back go to the next hub, as they were certainly not taken", async () => {
  await using scene = start({ failedEntries: 1 });
  const { a, b, send, failed, problems } = scene;
  problems.set(1, ["broken"]);
  await send(a, "b", [1]);
  await send(a, "b", [2]);
  await b.destroy();
  await b.retry((await b.scheduled())[0].key);
  await scene.pass(MINUTE);
  assert.deepEqual([await b.get("/got"), await failed(a)], [[1, 2], []]);
});

Deno.test("a message that is tried again keeps its sender's later ones behind it, also across a crash", async () => {
  await using scene = start();
  const { test, a, b, c, send, problems } = scene;
  problems.set(1, ["busy", "busy"]).set(3, Array(5).fill("busy"));
  await send(a, "b", [1, 2, 3, 4]);
  await send(c, "b", ["neighbour"]);
  await test.restart();
  await send(a, "b", [5]);
  assert.deepEqual(await b.get("/got"), ["neighbour"]);
  await scene.pass(2 * MINUTE);
  assert.deepEqual([await b.get("/got"), await scene.failed(b)], [["neighbour", 1, 2, 4, 5], [3]]);
  assert.deepEqual(scene.errors.filter(({ hub }) => hub === "a"), []);
});

for (const destroys of [false, true]) {
  Deno.test(`cancelling a message that waits to be tried again keeps the others in order${destroys ? ", after a destroy" : ""}`, async () => {
    await using scene = start();
    const { a, b, send, problems, errors } = scene;
    problems.set(1, ["busy"]);
    await send(a, "b", [1, 2]);
    if (destroys) await b.destroy();
    await b.cancel(errors[0].entry.key);
    await send(a, "b", [3]);
    await scene.pass(MINUTE);
    assert.deepEqual(await b.get("/got"), [2, 3]);
  });
}

Deno.test("a message whose action a deploy has removed waits for the deploy that brings it back", async () => {
  await using scene = start();
  const { test, a, b, send, lost } = scene;
  lost.b = "request";
  await send(a, "b", [1, 2]);
  await test.restart(scene.base);
  delete lost.b;
  await scene.pass(10 * DAY);
  const [first, second] = await b.scheduled();
  assert.deepEqual([first.error.code, await b.cancel(second.key)], ["not_found", true]);
  await test.restart(scene.app);
  await b.retry(first.key);
  assert.deepEqual(await b.get("/got"), [1]);
});

Deno.test("timed messages leave in order, also when they find the outbox full", async () => {
  await using scene = start({ outgoing: 1 });
  const { a, b, lost } = scene;
  const items = [1, 2, 3, 4, 5, 6];
  for (const item of items) await a.schedule("/take", item, { hub: "b", after: 10 });
  lost.b = "request";
  await scene.pass(MINUTE);
  delete lost.b;
  await scene.pass(MINUTE);
  assert.deepEqual(await b.get("/got"), items);
});

Deno.test("a message that is due when its sender is destroyed still leaves, and a later one does not", async () => {
  await using scene = start();
  const { a, b } = scene;
  await a.schedule("/close", null, { after: 10 });
  await a.schedule("/take", "due", { hub: "b", after: 10 });
  await a.schedule("/take", "due, and repeats", { hub: "b", every: 10 });
  await a.schedule("/take", "not due", { hub: "b", after: 11 });
  await scene.pass(10);
  await scene.pass(MINUTE);
  assert.deepEqual([await b.get("/got"), await a.scheduled()], [["due", "due, and repeats"], []]);
});

Deno.test("a message that nobody took outlives its sender's destroy as a failed one", async () => {
  await using scene = start({ retryMs: 10 * DAY });
  const { a, b, send, failed, lost } = scene;
  lost.b = "request";
  await send(a, "b", [1]);
  await scene.pass(50 * DAY);
  await a.destroy();
  assert.deepEqual(await failed(a), [1]);
  delete lost.b;
  await a.retry((await a.scheduled())[0].key);
  await scene.pass();
  assert.deepEqual(await b.get("/got"), [1]);
});

Deno.test("failed messages fill their hub's schedule, and no more", async () => {
  await using scene = start({ scheduled: 2, retryMs: 10 * DAY });
  const { a, send, failed, lost } = scene;
  lost.b = "request";
  await send(a, "b", [1, 2]);
  await scene.pass(50 * DAY);
  assert.deepEqual(await failed(a), [1, 2]);
  await failsWith(send(a, "b", [3]), "schedule_full");
  assert.equal(await a.retry((await a.scheduled())[0].key), true);
});

Deno.test("messages run in order through several destroys, and a task that waited starts afterwards", async () => {
  await using scene = start();
  const { a, b, send, ran } = scene;
  await send(a, "b", [1, "/close", 2, 3, "/close", "/close", 4, "/hang", 5]);
  await scene.pass(1000);
  assert.deepEqual([ran, await b.get("/got"), scene.errors], [[1, 2, 3, 4, 5], [4, 5], []]);
  assert.deepEqual((await b.scheduled()).map(({ name, status }) => [name, status]), [["/hang", "running"]]);
});

Deno.test("a message whose task destroys its hub is done", async () => {
  await using scene = start();
  const { a, b, send } = scene;
  await send(a, "b", [1, "/wind-up"]);
  await scene.pass(MINUTE);
  assert.deepEqual([await b.get("/got"), await b.scheduled(), scene.errors], [[], [], []]);
});

Deno.test("a message that waits for its next attempt outlives a destroy and an import, with those behind it", async () => {
  await using scene = start();
  const { a, b, c, send, problems } = scene;
  problems.set(1, ["busy", "busy"]);
  await send(a, "b", [1, 2]);
  await b.destroy();
  await c.set("/got", ["imported"]);
  await b.import(c.export());
  await b.import(b.export());
  await scene.pass(MINUTE);
  assert.deepEqual(await b.get("/got"), ["imported", 1, 2]);
});

Deno.test("hubs that end while each has a message for the other both get it", async () => {
  await using scene = start();
  const { a, b } = scene;
  const end = (hub, item) => [["schedule", "/take", item, { hub }], ["destroy"]];
  await Promise.all([a.dispatch("/plan", end("b", "from a")), b.dispatch("/plan", end("a", "from b"))]);
  await scene.pass(MINUTE);
  assert.deepEqual([await a.get("/got"), await b.get("/got")], [["from b"], ["from a"]]);
});

Deno.test("through random faults, each message has run once or is listed as failed", async () => {
  await using scene = start({ failedEntries: 3 });
  const { test, a, b, c, pass, ran, problems, lost } = scene;
  const random = seededRandom(seed);
  const hubs = { a, b, c };
  const name = () => random.pick(Object.keys(hubs));
  const sent = [];
  // A call to a hub that is ending waits for the clock, so a step is not awaited by itself.
  const steps = [
    ...Array(6).fill(() => {
      const [from, to] = random.pick(["ab", "ac", "ba", "bc", "ca", "cb"]);
      const item = `${from}${to} ${sent.length} ${random.below(1e9)}`;
      if (random() < 0.3) problems.set(item, [random.pick(["busy", "broken"])]);
      const plan = [["schedule", "/take", item, { hub: to }]];
      if (random() < 0.15) plan.unshift(["schedule", "/close", null, { hub: to }]);
      if (random() < 0.1) plan.push(["destroy"]);
      return hubs[from].dispatch("/plan", plan).then(() => sent.push(item));
    }),
    () => hubs[name()].destroy(),
    () => lost[name()] = random.pick(["request", "answer", undefined, undefined]),
    () => test.restart(),
  ];
  for (let i = 0; i < 150 || sent.length < 30 && i < 3000; i++) {
    Promise.resolve(random.pick(steps)()).catch(() => {});
    await test.advance(random.pick([0, 0, 500, 8000]));
  }
  for (const hub in hubs) delete lost[hub];
  const unknown = [];
  for (let round = 0; round < 12; round++) {
    await pass(2 * MINUTE);
    for (const hub of [a, b, c]) {
      for (const { key, params, error } of await hub.scheduled({ status: "failed" })) {
        if (error.code === "outcome_unknown") unknown.push(params) && await hub.cancel(key);
        else await hub.retry(key);
      }
      await pass(MINUTE);
    }
  }
  assert.ok(sent.length > 20, `${sent.length} were sent`);
  assert.deepEqual(sent.filter((item) => !ran.includes(item) && !unknown.includes(item)), []);
  for (const hub of [a, b, c]) {
    const got = await hub.get("/got");
    assert.deepEqual(got, [...new Set(got)]);
  }
});
