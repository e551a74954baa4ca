// Proxies that are set up badly, runtimes that lack something, and clocks that are set.
import assert from "node:assert/strict";
import { Uplink, UplinkError } from "../../../client.ts";
import { answer } from "../../../client/answers.ts";
import { presence } from "../../../client/presence.ts";
import { scopeOf } from "../../../client/core/scope.ts";
import { shareAcrossTabs } from "../../../client/tabs/mod.ts";
import { TRANSPORTS } from "../../harness/servers.ts";
import { follow, roundTrip, suite } from "../../harness/suite.ts";
import { becomes, failsWith, until } from "../../harness/wait.ts";
import { httpProxy } from "../http_proxy.ts";

const { everywhere, onEachRuntime, onDeno } = suite();

/** Replaces properties until the test ends. Undefined stands for one that the runtime lacks. */
function replace({ cleanups }, target, values) {
  for (const [name, value] of Object.entries(values)) {
    const original = Object.getOwnPropertyDescriptor(target, name);
    Object.defineProperty(target, name, { value, configurable: true, writable: true });
    cleanups.push(() => original ? Object.defineProperty(target, name, original) : delete target[name]);
  }
}

everywhere("behind a proxy that hides the host, a page stops and is told the fix", async (scene) => {
  const proxy = httpProxy(scene);
  // As a browser does for its own origin: on a POST, but not on a GET.
  const { fetch } = globalThis;
  replace(scene, globalThis, {
    fetch: (url, init) =>
      fetch(url, init?.method === "POST" ? { ...init, headers: [["Origin", proxy.origin]] } : init),
  });
  const ada = scene.client({ url: proxy.url });
  assert.match((await failsWith(ada.dispatch("/ping"), "forbidden")).message, /"origins".*Host/);
  assert.equal(ada.state, "closed");
});

onEachRuntime("a proxy's 413 fails that action alone", async (scene) => {
  const { url } = httpProxy(scene, { maxBody: 20_000 });
  for (const transport of ["sse", "poll"]) {
    await scene.host.set("/list", []);
    const ada = await scene.connected({ url, transports: [transport] });
    // The small ones are too large together, and go through in smaller batches.
    const items = [..."abc", "X", ..."def"].map((letter) => letter.repeat(letter === "X" ? 30_000 : 9000));
    const outcomes = items.map((item) => ada.dispatch("/append", item).catch(({ code }) => code));
    assert.deepEqual(await Promise.all(outcomes), [1, 2, 3, "too_large", 4, 5, 6]);
    assert.equal((await scene.host.get("/list")).map((item) => item[0]).join(""), "abcdef");
    assert.deepEqual(ada.saw("close"), []);
  }
});

onDeno("a proxy's 413 for an answer is reported, and for a handshake stops the client", async (scene) => {
  const { url } = httpProxy(scene, { maxBody: 20_000 });
  const large = "x".repeat(30_000);
  const ada = await scene.connected({ url, transports: ["sse"] });
  answer(ada, "large", () => large);
  await failsWith(scene.host.ask(ada.sessionId, "large", null, { timeout: 200 }), "timeout");
  await becomes(() => ada.saw("error").map(([{ code }]) => code), ["too_large"]);
  await roundTrip(ada);
  await failsWith(
    scene.client({ url, transports: ["sse"], credentials: large }).dispatch("/ping"),
    "too_large",
  );
});

onDeno("a plugin that throws in place of a link is an outage, which the client outlasts", async (scene) => {
  let refusals = 0;
  const transport = (next) => (name, events) => {
    if (refusals++ < 10) throw new Error("The switch is off");
    return next(name, events);
  };
  assert.equal(await scene.client({ plugins: [{ transport }] }).dispatch("/ping"), 1);
});

onDeno("credentials that fail with `network` are an outage, and no fault of the transport", async (scene) => {
  let asked = 0;
  const credentials = () =>
    asked++ ? "ada" : Promise.reject(new UplinkError("network", "No token", { retry: true }));
  const ada = await scene.connected({ credentials, transports: TRANSPORTS });
  assert.deepEqual([ada.saw("connecting"), ada.saw("error")[0][0].message], [[["ws"], ["ws"]], "No token"]);
});

onDeno("an optimistic change may clone its draft", async (scene) => {
  await scene.host.set("/list", [{ n: 1 }]);
  const ada = scene.client();
  const seen = await follow(ada, "/list");
  await ada.dispatch("/echo", null, {
    optimistic: { "/list": (list) => list.push(structuredClone(list[0])) },
  });
  assert.deepEqual(seen, [[{ n: 1 }], [{ n: 1 }, { n: 1 }], [{ n: 1 }]]);
  assert.equal(seen[1][0], seen[0][0]);
});

onDeno("a client that can use no transport says why, and stops", async (scene) => {
  const reason = async (options) =>
    (await failsWith(scene.client(options).dispatch("/ping"), "no_transport")).message;
  assert.match(await reason({ url: "/relative", transports: TRANSPORTS }), /Invalid URL/);
  await reason({ transports: [] });
  replace(scene, globalThis, { WebSocket: undefined, EventSource: undefined });
  assert.match(await reason({ transports: ["ws", "sse"] }), /WebSocket/);
  replace(scene, globalThis, { fetch: undefined });
  await reason({ transports: TRANSPORTS });
});

onDeno("tabs connect by themselves where a channel is denied", async (scene) => {
  function BroadcastChannel() {
    throw new DOMException("The operation is insecure", "SecurityError");
  }
  replace(scene, globalThis, { BroadcastChannel });
  assert.equal(await scene.client({ user: null, plugins: [shareAcrossTabs()] }).dispatch("/ping"), 1);
});

Deno.test("a path goes before the query, and stored data keeps its name", () => {
  const cases = [
    ["http://a.test", undefined, "http://a.test/_sse", "http://a.test/"],
    ["http://a.test/", "x y", "http://a.test/_sse?hub=x+y", "http://a.test/?hub=x+y"],
    ["http://a.test/u/#/top?", undefined, "http://a.test/u/_sse", "http://a.test/u"],
    [
      "http://a.test/u?to=/&hub=1#top",
      "2",
      "http://a.test/u/_sse?to=%2F&hub=2",
      "http://a.test/u?to=%2F&hub=2",
    ],
  ];
  for (const [url, hub, address, scope] of cases) {
    const session = new Uplink({ url, hub, user: null })["~session"];
    assert.deepEqual([session.endpoint.url("/_sse"), JSON.parse(scopeOf(session))[0]], [address, scope]);
  }
});

async function useEverything(scene, options) {
  const ada = scene.client({ request: { headers: { "X-User": "ada" } }, ...options });
  const values = await follow(ada, "/list");
  await ada.dispatch("/append", "é", { optimistic: { "/list": (list) => void list.push("é") } });
  presence(ada, "/here").set(1);
  await becomes(() => presence(ada, "/here").members.map(({ user }) => user), ["ada"]);
  assert.deepEqual([values, await ada.fetch("/list")], [[[], ["é"]], ["é"]]);
  ada.close();
  await becomes(async () => (await scene.host.stats()).sessions, 0);
  await failsWith(scene.client({ ...options, hub: "undeclared" }).dispatch("/ping"), "not_found");
}

for (const transport of TRANSPORTS) {
  onDeno(`the client needs nothing that Safari 15.4 lacks, on ${transport}`, (scene) => {
    replace(scene, AbortSignal, { timeout: undefined, any: undefined });
    replace(scene, Promise, { withResolvers: undefined, try: undefined });
    replace(scene, Array.prototype, { toSorted: undefined, toReversed: undefined, with: undefined });
    replace(scene, Object, { groupBy: undefined });
    replace(scene, URL, { canParse: undefined, parse: undefined });
    return useEverything(scene, { transports: [transport] });
  });
}

for (const transports of [["ws"], ["sse", "poll"]]) {
  onDeno(`the client runs on what React Native has, with ${transports}`, async (scene) => {
    const { URL, WebSocket, crypto } = globalThis;
    const getter = (name) => ({ get: Object.getOwnPropertyDescriptor(URL.prototype, name).get });
    class ReadOnlyUrl extends URL {}
    Object.defineProperties(ReadOnlyUrl.prototype, { pathname: getter("pathname"), hash: getter("hash") });
    replace(scene, AbortSignal, { timeout: undefined, any: undefined });
    replace(scene, globalThis, {
      URL: ReadOnlyUrl,
      WebSocket: function (url, _protocols, options) {
        return new WebSocket(url, options);
      },
      EventSource: undefined,
      addEventListener: undefined,
      removeEventListener: undefined,
      structuredClone: undefined,
      crypto: undefined,
    });
    const error = await failsWith(scene.client({ transports }).dispatch("/ping"), "bad_definition");
    assert.match(error.message, /polyfill for crypto.getRandomValues/);
    globalThis.crypto = { getRandomValues: (array) => crypto.getRandomValues(array) };
    await useEverything(scene, { transports });
  });
}

onDeno("a clock that is set forward does not make a short connection count as healthy", async (scene) => {
  const network = await scene.proxy();
  const { now } = Date;
  let ahead = 0;
  replace(scene, Date, { now: () => now() + ahead });
  const ada = scene.client({ url: network.url });
  await new Promise((resolve) => {
    ada.on("open", () => (ahead += 3_600_000, network.cut()));
    ada.on("waiting", () => ada.saw("waiting").length === 3 && resolve(ada.close()));
  });
  assert.deepEqual(ada.saw("waiting").map(([, attempt]) => attempt), [1, 2, 3]);
});

onDeno("a clock that is set forward does not make a shared link look silent", async (scene) => {
  const network = await scene.proxy();
  const options = () => ({ url: network.url, user: null, plugins: [shareAcrossTabs()] });
  const first = await scene.connected(options());
  const resume = network.stall();
  dispatchEvent(new Event("online"));
  await Promise.resolve();
  const { now } = Date;
  replace(scene, Date, { now: () => now() + 3_600_000 });
  const second = scene.client(options());
  setTimeout(resume, 300);
  await until(() => second.state === "open");
  assert.deepEqual(first.saw("close"), []);
});
