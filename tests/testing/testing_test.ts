// The test kit. Deno's sanitizers fail a test that leaves a timer behind.
import assert from "node:assert/strict";
import { z } from "zod";
import { follow as followPublic } from "../../client/follow.ts";
import { presence } from "../../client/presence.ts";
import { preload } from "../../client/ssr.ts";
import { defineUplink, UplinkError } from "../../mod.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { follow } from "../harness/suite.ts";
import { failsWith, until } from "../harness/wait.ts";

const MINUTE = 60_000;
const it = (name, fn) => Deno.test({ name, fn, sanitizeOps: true, sanitizeResources: true });

function slipInHelper(text) {
  throw new RangeError(text);
}

const createApp = (options) =>
  defineUplink({
    hubs: ["default", "team-:id"],
    authenticate({ credentials, request, env }) {
      const token = credentials ?? request.headers.get("X-Token");
      if (token === "wrong") throw new UplinkError("unauthorized", "No");
      return token && (env.users?.[token] ?? { id: token });
    },
    ...options,
  })
    .store("/count", { initial: 0 })
    .store("/log", { initial: [] })
    .store("/notes/:id", { initial: "mine", read: ({ user, params }) => user?.id === params.id })
    .presence("/here")
    .onConnect((tx, reason) => tx.update("/log", (log) => log.push(reason)))
    .onDisconnect((tx, reason) => tx.update("/log", (log) => log.push(reason)))
    .action("/bump", (tx) => tx.update("/count", (n) => n + 1))
    .action("/whoami", (tx) => tx.user ?? "guest")
    .action("/slip", (_, text) => slipInHelper(text))
    .action("/hang", { prepare: () => new Promise(() => {}) }, () => {})
    .action("/reset", { internal: true }, (tx) => tx.set("/count", 0))
    .use(({ user }) => {
      if (user?.role !== "admin") throw new UplinkError("forbidden", "Admins only");
    })
    .action("/secret", { input: z.string(), prepare: ({ env }, name) => env[name] }, (_, __, value) => value);

const app = createApp();

it("guards, middleware, internal and env apply as in production", async () => {
  await using test = testUplink(app, { env: { KEY: "k", users: { t1: { id: "bob" } } } });
  const ada = test.connect({ user: { id: "ada", role: "admin" }, hub: "team-1" });
  const bob = test.connect({ credentials: "t1", hub: "team-1" });
  assert.equal(await ada.dispatch("/secret", "KEY"), "k");
  await failsWith(bob.dispatch("/secret", "KEY"), "forbidden");
  await failsWith(ada.dispatch("/secret", 1), "invalid");
  assert.deepEqual(await follow(ada, "/notes/ada"), ["mine"]);
  assert.deepEqual((await follow(bob, "/notes/ada")).errors, ["forbidden"]);
  assert.equal(await ada.fetch("/notes/ada"), "mine");
  await failsWith(bob.fetch("/notes/ada"), "forbidden");
  assert.equal((await preload(bob, ["/notes/bob"])).stores["/notes/bob"].value, "mine");

  const counts = await follow(bob, "/count");
  await ada.dispatch("/bump");
  await failsWith(ada.dispatch("/reset"), "not_found");
  assert.equal(await test.hub("team-2").get("/count"), 0);
  await test.hub("team-1").dispatch("/reset");
  assert.deepEqual(counts, [0, 1, 0]);

  assert.equal(await test.connect({ user: null }).dispatch("/whoami"), "guest");
  assert.deepEqual(await test.connect({ request: { headers: { "X-Token": "t1" } } }).dispatch("/whoami"), {
    id: "bob",
  });
  await failsWith(test.connect({ credentials: "wrong" }).dispatch("/bump"), "unauthorized");
  await failsWith(() => test.connect({ hub: "other" }), "not_found");
  await failsWith(() => test.connect({ user: { id: "ada" }, credentials: "t1" }), "bad_definition");
});

it("a handler's error shows with its own message and stack", async () => {
  const reported = [];
  await using test = testUplink(createApp({ onError: (error) => reported.push(error) }));
  const errors = await Promise.all(
    [test.connect(), test.connect(), test.hub()]
      .map((caller, i) => failsWith(caller.dispatch("/slip", `slip ${i}`), "internal")),
  );
  for (const [i, error] of errors.entries()) {
    assert.equal(error.message, `RangeError: slip ${i}`);
    assert.match(error.stack, /slipInHelper/);
    assert.ok(reported.includes(error.cause));
  }
});

it("an offline client's actions wait, and it catches up when it is back", async () => {
  await using test = testUplink(app);
  const [ada, bob] = [test.connect(), test.connect()];
  await follow(ada, "/count");
  await test.offline(ada);
  const queued = ada.dispatch("/bump");
  assert.equal(await bob.dispatch("/bump"), 1);
  await failsWith(ada.fetch("/count"), "network");
  await test.advance(MINUTE);
  assert.deepEqual([ada.get("/count"), await test.hub().get("/count")], [0, 1]);
  await test.online(ada);
  assert.deepEqual([ada.state, ada.get("/count"), await queued], ["open", 2, 2]);
  assert.deepEqual(await test.hub().get("/log"), ["new", "new", "network", "resumed"]);
});

it("a restart is a crash: what was written stays, and each action runs once", async () => {
  await using test = testUplink(app);
  const [client, hub] = [test.connect(), test.hub()];
  await follow(client, "/count");
  const outcomes = [];
  // Each crash comes one turn later than the last, so that one falls between a commit and its reply.
  for (let turns = 0; turns < 8; turns++) {
    outcomes.push(client.dispatch("/bump"));
    for (let i = 0; i < turns; i++) await new Promise(setImmediate);
    await test.restart();
    assert.equal(client.get("/count"), turns + 1);
  }
  assert.deepEqual(await Promise.all(outcomes), [1, 2, 3, 4, 5, 6, 7, 8]);
  assert.deepEqual((await hub.get("/log")).slice(0, 3), ["new", "restart", "resumed"]);
  await Promise.all([
    failsWith(hub.dispatch("/hang"), "outcome_unknown"),
    test.advance(0).then(() => test.restart()),
  ]);
});

it("a restart with another app is a deploy", async () => {
  await using test = testUplink(defineUplink().store("/tags", { initial: "" }));
  await test.hub().set("/tags", "a,b");
  const shown = await follow(test.connect(), "/tags");
  await test.restart(
    defineUplink().store("/tags", { initial: [], version: 2, migrate: (old) => old.split(",") }),
  );
  assert.deepEqual(shown, ["a,b", ["a", "b"]]);
});

it("advance runs what falls due, and nothing early", async () => {
  await using test = testUplink(createApp({ limits: { prepareMs: 10 * MINUTE, sessionMs: 60 * MINUTE } }));
  const start = test.now;
  const [ada, bob] = [test.connect(), test.connect()];
  const eve = test.connect({ user: { id: "eve", expiresAt: start + 30 * MINUTE }, reconnect: false });
  await Promise.all([ada, bob, eve].map((client) => client.dispatch("/bump")));
  let timedOut = false;
  failsWith(ada.dispatch("/hang"), "prepare_timeout").then(() => timedOut = true);
  await test.offline(bob);

  await test.advance(8 * MINUTE);
  assert.equal(timedOut, false);
  await test.advance(2 * MINUTE);
  assert.equal(timedOut, true);
  await test.advance(20 * MINUTE - 1);
  assert.equal(await eve.fetch("/count"), 3);
  await test.advance(1);
  await failsWith(eve.fetch("/count"), "expired");
  await test.advance(MINUTE);
  assert.equal(eve.state, "closed");
  assert.equal((await test.hub().stats()).sessions, 3);

  await test.advance(365 * 24 * 60 * MINUTE);
  assert.equal(test.now, start + (31 + 365 * 24 * 60) * MINUTE);
  assert.deepEqual([(await test.hub().stats()).sessions, ada.state], [1, "open"]);
  assert.ok(!(await test.hub().get("/log")).includes("timeout"));
  await failsWith(test.advance(-1), "bad_request");
});

it("short waits pass without advance, and leave the date alone", async () => {
  await using test = testUplink(createApp({ limits: { actionsPerSecond: 100, prepareMs: 20 } }));
  const start = test.now;
  const [ada, bob] = [test.connect(), test.connect()];
  await Promise.all(Array.from({ length: 230 }, () => ada.dispatch("/bump")));
  await failsWith(ada.dispatch("/hang"), "prepare_timeout");
  const seen = presence(bob, "/here");
  seen.subscribe(() => {});
  for (const value of [1, 2]) {
    presence(ada, "/here").set(value);
    await until(() => seen.members[0]?.value === value);
  }
  assert.equal(test.now, start);
});

it("closing ends what is under way, and later calls say so", async () => {
  const test = testUplink(app);
  const [hub, client, away] = [test.hub(), test.connect(), test.connect()];
  await test.offline(away);
  const pending = Promise.allSettled([client, away, hub].map((caller) => caller.dispatch("/hang")));
  await test.advance(0);
  await test.close();
  assert.deepEqual((await pending).map(({ status }) => status), Array(3).fill("rejected"));
  await failsWith(hub.get("/count"), "closed");
  await failsWith(() => test.connect(), "closed");
});

it("a mistake in the app goes to onError once, however many layers pass it on", async () => {
  const sources = [];
  await using test = testUplink(
    defineUplink({ onError: (_, { source }) => void sources.push(source) })
      .store("/game", { initial: { turn: 0 } })
      .view("/score", { public: true }, ({ user }) => user ?? null)
      .action("/frozen", (tx) => tx.get("/game").turn++),
  );
  await failsWith(test.connect().fetch("/score"), "bad_definition");
  assert.deepEqual(sources.splice(0), ["a call of read"]);
  assert.deepEqual((await follow(test.connect(), "/score")).errors, ["bad_definition"]);
  assert.deepEqual(sources.splice(0), ['the view "/score"']);
  await failsWith(test.connect().dispatch("/frozen"), "bad_definition");
  assert.deepEqual(sources, ['the action "/frozen"']);
});

/** Its task and its `prepare` wait for I/O of their own, in real time. */
function createSlowApp(errors, ms) {
  const io = () => new Promise((resolve) => setTimeout(resolve, ms));
  return defineUplink({ onError: (error) => void errors.push(error.code) })
    .store("/count", { initial: 0, public: true })
    .action("/count", (tx) => void tx.update("/count", (count) => count + 1))
    .action("/prepared", { prepare: io }, (tx) => void tx.update("/count", (count) => count + 1))
    .task("/digest", async (task) => (await io(), await task.dispatch("/count")))
    .task("/hang", { attempts: 1 }, () => new Promise(() => {}))
    .task("/skip", { attempts: 1 }, ({ env }) => env.test.advance(60 * MINUTE))
    .action("/end", (tx) => tx.destroy());
}

for (const work of ["/digest", "/prepared"]) {
  it(`advance waits for the I/O of ${work}, so that no run is timed out or skipped`, async () => {
    const errors = [];
    await using test = testUplink(createSlowApp(errors, 20));
    await test.hub().schedule(work, undefined, { every: 60 * MINUTE });
    await test.hub().schedule(work, undefined, { every: 45 * MINUTE });
    await test.advance(180 * MINUTE + 1);
    assert.deepEqual([await test.hub().get("/count"), errors], [7, []]);
  });
}

it("advance moves on from a task that hangs, also if that task is the one that advances", async () => {
  const [errors, env] = [[], {}];
  await using test = env.test = testUplink(createSlowApp(errors), { env, workWaitMs: 10 });
  await test.hub().schedule("/hang");
  await test.advance(60 * MINUTE);
  assert.deepEqual(errors, ["task_timeout"]);
  await test.hub().schedule("/skip");
  await until(() => errors.length === 2);
  await until(async () => (await test.hub().scheduled({ status: "failed" })).length === 2);
  await test.advance(60 * MINUTE);
  assert.throws(() => testUplink(createSlowApp(errors), { workWaitMs: NaN }), { code: "bad_request" });
});

it("follow runs in the kit, through a restart and a destroy, and ends with it", async () => {
  await using test = testUplink(createSlowApp([]));
  const [shown, problems] = [[], []];
  const source = { ...test.source(), onRetry: ({ code }) => problems.push(code) };
  followPublic(source, "/count", (count) => shown.push(count));
  followPublic(test.source(), "/nothing", () => {}, ({ code }) => problems.push(code));
  for (const step of [() => {}, () => test.hub().dispatch("/count"), () => test.restart()]) {
    await step();
    await test.advance(100);
  }
  await test.hub().dispatch("/count");
  await test.advance(10 * MINUTE);
  await test.hub().dispatch("/end");
  await test.advance(100);
  assert.deepEqual([shown, problems], [[0, 1, 2, 0], ["not_found"]]);
});
