// Following public values, with no cache or a faulty one. slow/caches_test.ts has the real caches.
import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { follow } from "../../client/follow.ts";
import { defineUplink } from "../../mod.ts";
import { bundle, ROOT } from "../../scripts/bundle.ts";
import { createUplink } from "../../server/deno/mod.ts";
import { announceSeed, becomes, failsWith, seededRandom, until } from "../harness/wait.ts";
import { ask, asked, audienceSuite, follower } from "./audience.ts";

const { onEachRuntime, onDeno } = audienceSuite({ limits: { heartbeatMs: 700, followers: 20 } });
const reply = async (...args) => await (await ask(...args)).json();
const withoutRound = (position) => position.replace(/\.\d+$/, "");
const PADDING = "Words that make a patch the shorter reply. ".repeat(5);

/** Asks until the reply is more than the end of a round. */
async function news(scene, key, after) {
  while (true) {
    const answer = await reply(scene, key, after);
    if (answer.diff?.length !== 0) return answer;
    after = answer.next;
  }
}

Deno.test("follow is under 2 KiB, minified and gzipped, and its hook brings no client", async () => {
  const { length } = gzipSync(await bundle("client/follow.ts", { minify: true }), { level: 9 });
  console.log(`follow: ${length} bytes`);
  assert.ok(length < 2048, `${length} bytes`);
  const stdin = { contents: `export { useFollow } from "./client/react.ts";`, resolveDir: ROOT };
  const hook = await bundle("", { entryPoints: [], stdin, external: ["react"] });
  assert.match(hook, /_follow/);
  assert.doesNotMatch(hook, /handshake|WebSocket/);
});

Deno.test("public with a guard is an error that says why", async () => {
  const declare = (options) => () => defineUplink().store("/a", { initial: 0, ...options });
  const { message } = await failsWith(declare({ public: true, read: () => true }), "bad_definition");
  assert.match(message, /"\/a" is public and has a read guard.*cache/);
  await failsWith(declare({ public: "no" }), "bad_definition");
  await failsWith(
    () => defineUplink().view("/a", { public: true, read: () => true }, () => 0),
    "bad_definition",
  );
  await failsWith(() => defineUplink().event("/a", { public: true }), "bad_definition");
  declare({ public: false, read: () => true })();
});

Deno.test("a request that the network swallows is given up, and closing the server ends a held one", async () => {
  const app = defineUplink().store("/a", { initial: 1, public: true });
  const uplink = createUplink(app, { dataDir: ":memory:" });
  let requests = 0;
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    (request) =>
      requests++ === 0 ? until(() => requests > 1).then(() => new Response()) : uplink.routes.fetch(request),
  );
  // Only the first request's deadline is cut short.
  const { setTimeout } = globalThis;
  let expire;
  globalThis.setTimeout = (task) => void (expire = task);
  const values = follower({ hub: "default", cleanups: [] }, "/a", `http://127.0.0.1:${server.addr.port}`);
  globalThis.setTimeout = setTimeout;
  await until(() => requests === 1);
  expire();
  await until(() => values[0] === 1 && requests >= 3);
  await uplink.close();
  await becomes(() => values.retries.slice(0, 2).map(({ code }) => code), ["network", "unavailable"]);
  values.stop();
  await server.shutdown();
});

onEachRuntime("a follower needs no session, gets each value frozen, and acts by a POST", async (scene) => {
  const values = follower(scene, "/score");
  await becomes(() => values, [{ home: 0, away: 0 }]);
  const goal = await scene.request("/goal", { body: "null", headers: { Authorization: "Bearer fan" } });
  assert.equal(await goal.json(), 1);
  await becomes(() => values.at(-1), { home: 1, away: 0 });
  assert.ok(values.every(Object.isFrozen));
  assert.equal((await scene.host.stats()).sessions, 0);
  assert.deepEqual(await (await scene.request("/score")).json(), { home: 1, away: 0 });
  assert.equal((await (await scene.request("/private")).json()).error.code, "unauthorized");

  const witness = follower(scene, "/score");
  values.stop();
  await scene.host.dispatch("/goal");
  await becomes(() => witness.at(-1)?.home, 2);
  assert.deepEqual([values.length, values.retries, values.errors], [2, [], []]);
});

onEachRuntime("a public view follows its stores and lists, and may not read the user", async (scene) => {
  const values = follower(scene, "/auction");
  await becomes(() => values.at(-1), { best: 0, met: false });
  await scene.host.dispatch("/bid", 5);
  await becomes(() => values.at(-1), { best: 5, met: true });
  await scene.host.set("/reserve", { price: 9, open: false });
  assert.equal((await until(() => values.retries[0])).code, "internal");
  await scene.host.set("/reserve", { price: 9, open: true });
  await becomes(() => values.at(-1), { best: 5, met: false });
  const { next } = await reply(scene, "/auction");
  await scene.host.set("/reserve", { price: 8, open: true });
  assert.equal(withoutRound((await reply(scene, "/auction")).next), withoutRound(next));
  assert.equal(values.length, 3);

  const mine = follower(scene, "/mine");
  assert.match((await until(() => mine.errors[0])).message, /"\/mine" is public and reads "user".*cache/);
  await failsWith(scene.client({ credentials: "fan" }).fetch("/mine"), "bad_definition");
});

onEachRuntime("only a public reply is cacheable, and no header changes it", async (scene) => {
  const seen = async (headers) => {
    const response = await ask(scene, "/score", "", { headers });
    const kept = [...response.headers].filter(([name]) => name !== "date" && name !== "content-length");
    return [Object.fromEntries(kept), (await response.json()).value];
  };
  const plain = await seen({});
  assert.equal(plain[0]["cache-control"], "public, max-age=1, stale-if-error=0");
  assert.equal(plain[0]["access-control-allow-origin"], "*");
  assert.doesNotMatch(plain[0].vary ?? "", /origin|cookie/i);
  assert.deepEqual(
    await seen({ Origin: "https://a.example", Cookie: "a=1", Authorization: "Bearer no" }),
    plain,
  );

  for (
    const [pending, status] of [
      [ask(scene, "/private", "", { headers: { Authorization: "Bearer fan" } }), 403],
      [ask(scene, "/nothing"), 404],
      [ask({ ...scene, hub: "nowhere" }, "/score"), 404],
      [ask(scene, "/score", "junk"), 400],
      [ask(scene, "/score", "", { method: "POST" }), 400],
      [scene.request("/score"), 200],
    ]
  ) {
    const response = await pending;
    assert.equal(response.status, status);
    assert.match(response.headers.get("Cache-Control"), /no-store/);
    assert.doesNotMatch(await response.text(), /secret/);
  }
  const refused = follower(scene, "/private");
  assert.match((await until(() => refused.errors[0])).message, /public: true/);
  assert.deepEqual(refused.retries, []);
});

onEachRuntime("a newcomer, a straggler and the crowd come to one URL in one request", async (scene) => {
  const key = "/lots/a%20b";
  await scene.host.set(key, { PADDING, bid: 0 });
  const first = await reply(scene, key);
  let crowd = first;
  for (const bid of [1, 2, 3]) {
    const pending = news(scene, key, crowd.next);
    await scene.host.set(key, { PADDING, bid });
    crowd = await pending;
    assert.deepEqual(crowd.diff, [{ op: "replace", path: "/bid", value: bid }]);
  }
  const [straggler, newcomer, stranger] = await Promise.all(
    [first.next, "", "abc.1.1.1"].map((after) => reply(scene, key, after)),
  );
  assert.deepEqual(straggler.diff, crowd.diff);
  for (const { value } of [newcomer, stranger]) assert.deepEqual(value, { PADDING, bid: 3 });
  for (const { next } of [straggler, newcomer, stranger]) {
    assert.equal(withoutRound(next), withoutRound(crowd.next));
  }
});

onEachRuntime("a patch shows nothing that has been removed", async (scene) => {
  await scene.host.set("/lots/1", { PADDING, bids: { "gone-key": 1 }, note: "" });
  const { next } = await reply(scene, "/lots/1");
  await scene.host.set("/lots/1", { PADDING, bids: { "gone-key": 1, b: "gone-text" }, note: "gone-too" });
  await news(scene, "/lots/1", next);
  await scene.host.set("/lots/1", { PADDING, bids: { b: "fine" }, note: "" });
  const answer = await reply(scene, "/lots/1", next);
  assert.ok(answer.diff.length > 0);
  assert.doesNotMatch(JSON.stringify(answer), /gone/);
});

onEachRuntime("a held request ends by itself, with another URL, and the held are limited", async (scene) => {
  const { next } = await reply(scene, "/score");
  const quiet = await reply(scene, "/score", next);
  assert.deepEqual(quiet.diff, []);
  assert.notEqual(quiet.next, next);
  assert.equal(withoutRound(quiet.next), withoutRound(next));

  const crowd = Array.from({ length: 24 }, () => follower(scene, "/score"));
  const refusal = await until(() => crowd.flatMap((one) => one.retries)[0]);
  assert.equal(refusal.code, "too_many_connections");
  const patient = crowd.find((one) => one.retries.length > 0);
  for (const one of crowd) if (one !== patient) one.stop();
  await scene.host.dispatch("/goal");
  await becomes(() => patient.at(-1)?.home, 1);
});

onEachRuntime("a position ahead of the hub is sent back only once its round is over", async (scene) => {
  await scene.host.dispatch("/goal");
  const [epoch, , , round] = (await reply(scene, "/score")).next.split(".");
  const back = await reply(scene, "/score", `${epoch}.99.1.${round}`);
  assert.equal(back.value.home, 1);
  assert.ok(Number(back.next.split(".")[3]) > Number(round));
  assert.equal(
    (await reply(scene, "/score", `${epoch}.99.1.${Number(round) + 999}`)).error.code,
    "unavailable",
  );
});

onEachRuntime("followers survive a restart, a new initial and a new epoch", async (scene) => {
  const { server } = scene;
  const unwritten = { ...scene, hub: "hub-unwritten" };
  const start = await reply(unwritten, "/lots/1");
  const [written, fresh] = [follower(scene, "/score"), follower(unwritten, "/score")];
  for (let goals = 0; goals < 3; goals++) await scene.host.dispatch("/goal");
  await until(() => written.at(-1)?.home === 3 && fresh.length === 1);
  await server.restart({ initial: { home: 0, away: 7 } });
  // Its epoch would have been kept, had following stored anything.
  const epochOf = async () =>
    (await fetch(`${server.url}/score?hub=hub-unwritten`, { method: "HEAD" })).headers.get("Uplink-Epoch");
  const epoch = await epochOf();
  assert.equal(withoutRound((await reply(unwritten, "/lots/1")).next), withoutRound(start.next));
  await scene.host.dispatch("/goal");
  await becomes(() => [written.at(-1), fresh.at(-1)], [{ home: 4, away: 0 }, { home: 0, away: 7 }]);
  const homes = written.map(({ home }) => home);
  assert.deepEqual(homes, [...new Set(homes)].sort());
  await server.restart();
  assert.notEqual(await epochOf(), epoch);

  await server.kill();
  await Deno.remove(server.data, { recursive: true });
  await Deno.mkdir(server.data);
  await server.start({ initial: undefined });
  await scene.host.dispatch("/goal");
  await becomes(() => written.at(-1), { home: 1, away: 0 });
  assert.ok(written.retries.length > 0);
  assert.deepEqual(written.errors, []);
});

onEachRuntime("a follower outlives its hub's being destroyed", async (scene) => {
  await scene.host.set("/lots/1", "first life");
  const values = follower(scene, "/lots/1");
  await becomes(() => values, ["first life"]);
  await scene.host.destroy();
  await becomes(() => values, ["first life", null]);
  await scene.host.set("/lots/1", "second life");
  await becomes(() => values, ["first life", null, "second life"]);
});

onDeno("many followed keys do not disturb one another", async (scene) => {
  const values = follower(scene, "/lots/0");
  for (let batch = 0; batch < 30; batch++) {
    await Promise.all(Array.from({ length: 10 }, (_, i) => reply(scene, `/lots/${batch * 10 + i}`)));
  }
  await scene.host.set("/lots/0", "kept");
  await scene.host.set("/lots/1", "dropped");
  await becomes(() => values, [null, "kept"]);
  assert.equal((await reply(scene, "/lots/1")).value, "dropped");
});

onDeno("a follower never goes back behind a cache that is stale, fails and breaks off", async (scene) => {
  const random = seededRandom(announceSeed("faulty cache"));
  const kept = [];
  const faults = [
    () => new Response(kept[0]),
    () => new Response(random.pick(kept)),
    () => new Response("<h1>Forbidden</h1>", { status: 403 }),
    () => Response.json({ error: { code: "bad_gateway" } }, { status: 502 }),
    () => new Response(kept.at(-1).slice(0, 30)),
  ];
  // Then the cache recovers. If it went on failing, an unlucky follower could back off for any length of time.
  const faultCount = 2 * faults.length;
  let [served, faulty] = [0, 0];
  const stop = new AbortController();
  const cache = Deno.serve(
    { hostname: "127.0.0.1", port: 0, signal: stop.signal, onListen() {} },
    async ({ url }) => {
      if (++served % 4 === 0 && kept.length > 0 && faulty < faultCount) {
        return faults[faulty++ % faults.length]();
      }
      const text = await (await fetch(scene.server.origin + url.slice(url.indexOf("/uplink")))).text();
      kept.push(text);
      return new Response(text);
    },
  );
  scene.cleanups.push(() => stop.abort());
  const url = `http://127.0.0.1:${cache.addr.port}/uplink`;
  const crowd = Array.from({ length: 5 }, () => follower(scene, "/lots/1", url));
  const history = [];
  while (faulty < faultCount) {
    const step = history.length;
    const bids = Object.fromEntries([0, 1, 2].map(() => [`bidder ${random.below(4)}`, random.below(9)]));
    history.push({ step, bids, log: PADDING + "é🙂".repeat(step) });
    await scene.host.set("/lots/1", history.at(-1));
    await until(() => crowd.some((values) => values.at(-1)?.step === step));
  }
  await until(() => crowd.every((values) => values.at(-1)?.step === history.length - 1));
  assert.ok(kept.some((text) => text.includes('"splice"')));
  for (const values of crowd) {
    const shown = values.filter(Boolean);
    shown.forEach((value, i) => assert.ok(i === 0 || value.step > shown[i - 1].step));
    assert.equal(JSON.stringify(shown), JSON.stringify(shown.map(({ step }) => history[step])));
    assert.deepEqual(values.errors, []);
  }
  assert.ok(await asked(scene) < served);
});

onEachRuntime("no position comes twice, though a hub is destroyed again and again", async (scene) => {
  const positions = [(await reply(scene, "/lots/1")).next];
  for (let round = 0; round < 3; round++) {
    for (const change of [() => scene.host.set("/lots/1", "the same"), () => scene.host.destroy()]) {
      await change();
      positions.push((await news(scene, "/lots/1", positions.at(-1))).next);
    }
  }
  // With their rounds, a slow run would pass by luck.
  assert.equal(new Set(positions.map(withoutRound)).size, positions.length, positions.join("\n"));
});

Deno.test("a follower that is led in a circle waits for the cache to forget", async () => {
  const times = [];
  const address = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using cache = Deno.serve(address, ({ url }) => {
    const after = new URL(url).searchParams.get("after");
    times.push(performance.now());
    return Response.json({ after, next: after === "a" ? "b" : "a", value: after });
  });
  const stop = follow({ url: `http://127.0.0.1:${cache.addr.port}` }, "/score", () => {});
  await until(() => times.length >= 4).finally(stop);
  assert.ok(times[3] - times[2] > 1000);
});

Deno.test("follow refuses wrong arguments before it asks for anything", () => {
  const url = "data:,";
  assert.throws(() => follow({ url, hub: 7 }, "/score", () => {}), { code: "bad_request" });
  assert.throws(() => follow({ url, onRetry: true }, "/score", () => {}), { code: "bad_request" });
  assert.throws(() => follow({ url }, "/score", "listener"), { code: "bad_request" });
});

Deno.test("a mistake goes to onError once, and not for each follower or again for its request", async () => {
  const sources = [];
  const app = defineUplink({ onError: (_, { source }) => void sources.push(source) })
    .store("/game", { initial: { turn: 0 } })
    .view("/score", { public: true }, ({ user }) => user ?? null)
    .action("/frozen", (tx) => tx.get("/game").turn++);
  const uplink = createUplink(app, { dataDir: ":memory:" });
  const codeOf = async (...request) => (await (await uplink.routes.request(...request)).json()).error.code;
  try {
    const crowd = Array.from({ length: 5 }, () => codeOf("/_follow/score?after="));
    assert.deepEqual(await Promise.all(crowd), Array(5).fill("bad_definition"));
    assert.equal(await codeOf("/frozen", { method: "POST" }), "bad_definition");
    assert.deepEqual(sources, ["a followed value", 'the action "/frozen"']);
  } finally {
    await uplink.close();
  }
});
