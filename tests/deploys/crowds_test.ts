// What a hub's clients do to it after a reset, and while it is overloaded. An object takes about 1,000 requests a second.
import assert from "node:assert/strict";
import { Platform, URL_OF_APP } from "./platform/platform.ts";

const pathsOf = (requests) => [...new Set(requests.map(({ url }) => /_\w+/.exec(url)[0]))];

/** The most of `times`, which are sorted, that fall within any one second. */
function peakOf(times) {
  let [first, peak] = [0, 0];
  times.forEach((time, last) => {
    while (times[first] <= time - 1000) first++;
    peak = Math.max(peak, last - first + 1);
  });
  return peak;
}

Deno.test("1,500 clients stay within an object's limit after a reset, and ease off an overloaded one", async () => {
  const platform = await Platform.start();
  const { clock } = platform;
  const object = platform.object();
  const clients = Array.from({ length: 1500 }, () => platform.client());
  for (const client of clients) client.subscribeTo("/notes", () => {});
  const allOpen = () => clients.every(({ state }) => state === "open");
  /** Resets the object, and resolves to the times of its requests until `end` resolves. */
  const afterReset = async (end) => {
    await clock.pass(6000);
    const start = clock.now;
    object.reset();
    await clock.pass(10);
    await end();
    return object.requests.filter((time) => time >= start).map((time) => time - start);
  };
  await clock.until(allOpen);

  const back = await afterReset(() => clock.until(allOpen));
  console.log(`after a reset: at most ${peakOf(back)} requests a second, for ${back.at(-1)} ms`);

  object.overloaded = true;
  const refused = await afterReset(() => clock.pass(60_000));
  const lasting = Math.round(refused.filter((time) => time >= 30_000).length / 30);
  console.log(`overloaded: at most ${peakOf(refused)} requests a second, and ${lasting} after 30 s`);
  object.overloaded = false;
  await clock.until(allOpen, 31_000);
  assert.ok(peakOf(back) < 1000 && peakOf(refused) < 1000 && lasting < 100);
});

for (const release of ["today", "released"]) {
  for (const [transports, paths] of [[undefined, ["_socket"]], [["sse", "poll"], ["_sse", "_send"]]]) {
    const who = release === "today" ? "a client" : "a client of 0.2.0";
    Deno.test(`${who} that an overloaded hub refuses at ${paths[0]} tries no other transport`, async () => {
      const platform = await Platform.start();
      const object = Object.assign(platform.object(), { overloaded: true });
      const ada = platform.client({ release, transports });
      const errors = [];
      ada.on("error", ({ code }) => errors.push(code));
      await platform.clock.until(() => errors.length === 3);
      await platform.clock.pass(50);
      assert.deepEqual([errors, pathsOf(platform.requests)], [Array(3).fill("unavailable"), paths]);
      assert.equal(object.requests.length, 3);
      object.overloaded = false;
      await platform.clock.finish(ada.dispatch("/resize"));
    });
  }
}

const REFUSALS = {
  "an overloaded hub": (platform) => platform.fetch,
  "a proxy's 503": (platform) => (request) =>
    platform.fetch(request).then(() => new Response("<h1>Busy</h1>", { status: 503 })),
};

for (const [what, sendBy] of Object.entries(REFUSALS)) {
  Deno.test(`a polling client backs off from ${what} to between 15 and 30 seconds`, async () => {
    const platform = await Platform.start();
    platform.object().overloaded = true;
    const { Uplink } = await platform.page("today", sendBy(platform));
    const delays = [];
    new Uplink({ url: URL_OF_APP, hub: "hub-1", transports: ["poll", "ws"] })
      .on("waiting", (delay) => delays.push(delay));
    await platform.clock.until(() => delays.length === 5);
    assert.ok(delays[0] >= 2000 && delays[4] >= 15_000 && delays[4] <= 30_000, `${delays}`);
    assert.deepEqual(pathsOf(platform.requests), ["_poll"]);
  });
}

Deno.test("a client keeps its stream when the hub refuses its try of a WebSocket", async () => {
  const platform = await Platform.start();
  let blocked = true;
  const send = (request) =>
    blocked && request.headers.has("Upgrade") ? Promise.resolve(new Response()) : platform.fetch(request);
  const ada = new (await platform.page("today", send)).Uplink({ url: URL_OF_APP, hub: "hub-1" });
  const closes = [];
  ada.on("close", ({ code }) => closes.push(code));
  await platform.clock.until(() => ada.state === "open");
  [blocked, platform.object().overloaded] = [false, true];
  await platform.clock.until(() => pathsOf(platform.requests).includes("_socket"));
  await platform.clock.pass(1000);
  assert.deepEqual([ada.transport, closes], ["sse", []]);
  platform.object().overloaded = false;
  await platform.clock.until(() => ada.transport === "ws");
});

Deno.test("an upgrade that meets a reset is repeated by the Worker, and its client does not notice", async () => {
  const platform = await Platform.start();
  const object = platform.object();
  object.before.getAlarm = () => (object.before = {}, object.reset());
  await platform.clock.finish(platform.client().dispatch("/resize"));
  assert.deepEqual([platform.requests.length, object.requests.length], [1, 2]);
});
