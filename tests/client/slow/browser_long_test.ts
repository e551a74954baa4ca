// The client in Chromium and Firefox, on a page of another origin than the server's.
import assert from "node:assert/strict";
import { haveBrowser, useBrowser } from "../../harness/browser.ts";
import { servePages } from "../../harness/pages.ts";
import { TRANSPORTS } from "../../harness/servers.ts";
import { suite } from "../../harness/suite.ts";
import { becomes, until } from "../../harness/wait.ts";
import { haveFirefox, useFirefox } from "../firefox.ts";
import { httpProxy } from "../http_proxy.ts";

const { origin, bodies } = await servePages("tests/client/fixture/page.ts");
const { everywhere, onEachRuntime, onDeno } = suite({ origins: [origin, "*"] });
const hooked = suite({ origins: [origin], hooks: true });

async function openTab(context, { server, hub, transport }, options, address = origin) {
  const page = await context.visit(address);
  await connectIn(page, { server, hub, transport }, options);
  return page;
}

async function connectIn(page, { server, hub, transport }, options) {
  page.identity = await page.evaluate((all) => connect(all), {
    url: server.url,
    hub,
    transports: [transport],
    ...options,
  });
}

const seen = (page, what) => page.evaluate((name) => globalThis.seen[name], what);
const connections = (host) => async () => (await host.stats()).connections;

const inBrowser = (browser, declare) => (name, body) => declare(`${browser}: ${name}`, body);

/** Firefox is slow to drive, and what it does differently is the same against either runtime. */
function eachTransportOnDeno(name, body) {
  for (const transport of TRANSPORTS) {
    onDeno(`${name}, on ${transport}`, (scene) => body(Object.assign(scene, { transport })));
  }
}

/** Does something to a page, and expects the disconnect hook to run for `user` as `closed`. */
async function endsAsClosed({ host }, user, action) {
  const reasons = async () =>
    (await host.get("/list")).filter((note) => note.startsWith(`disconnect ${user} `));
  const before = (await reasons()).length;
  await action();
  await until(async () => (await reasons()).length > before);
  assert.deepEqual((await reasons()).slice(before), [`disconnect ${user} closed`]);
}

function declareGoodbyes(profile, declare) {
  declare("a reload and close() each end the session, shared or not", async (scene) => {
    const context = await profile(scene);
    const [first, second] = [await context.visit(origin), await context.visit(origin)];
    for (const transport of TRANSPORTS) {
      // Firefox cuts a page's links as its reload starts, and a quick retry would resume before it goes.
      const join = (page, options) =>
        connectIn(page, { ...scene, transport }, { ...options, retryMs: page === first ? 60_000 : 50 });
      const user = `on-${transport}`;
      await join(first, { credentials: user });
      await endsAsClosed(scene, user, () => first.reload());
      await join(first, { credentials: user });
      await endsAsClosed(scene, user, () => first.evaluate(() => client.close()));

      const shared = { share: true, user, credentials: user };
      await join(first, shared);
      await join(second, shared);
      await endsAsClosed(scene, user, () => second.reload());
      await join(second, shared);
      // The follower loses its link with the leader, and resumes.
      await first.reload();
      assert.equal(await second.evaluate(() => client.dispatch("/visit")), 1);
      await becomes(async () => (await scene.host.stats()).sessions, 1);
      await endsAsClosed(scene, user, () => second.evaluate(() => client.close()));
      const notes = await scene.host.get("/list");
      assert.equal(notes.filter((note) => note === `disconnect ${user} closed`).length, 5);
    }
    await becomes(async () => (await scene.host.stats()).sessions, 0);
  });
}

function declareForAnyBrowser(profile, eachTransport, sample) {
  eachTransport("cookies cross origins by one option, and a session survives a restart", async (scene) => {
    const context = await profile(scene);
    await context.addCookies([{ name: "user", value: "ada", url: scene.server.origin }]);
    const page = await openTab(context, scene, {
      request: { credentials: "include", headers: { "X-Extra": "1" } },
    });
    assert.equal(page.identity.user, "ada");
    assert.deepEqual(await page.evaluate(() => client.fetch("/users/ada")), { name: "" });
    await scene.server.restart();
    await scene.host.emit("/chat", "\n\ndata: é\u2028😀".repeat(9000));
    await page.evaluate(() => client.dispatch("/ping"));
    assert.ok((await seen(page, "events")).join() === "\n\ndata: é\u2028😀".repeat(9000));
    assert.deepEqual(await seen(page, "history"), ["open", "close", "resume"]);
  });

  sample("ten tabs on SSE share one connection, and outlive its leader", async (scene) => {
    const { host } = scene;
    const context = await profile(scene);
    const tabs = [];
    for (let i = 0; i < 10; i++) {
      tabs.push(await openTab(context, scene, { share: true, transports: ["sse"] }));
    }
    assert.equal(await connections(host)(), 1);
    const [leader, ...followers] = tabs;
    const results = followers.map((tab, i) => tab.evaluate((n) => client.dispatch("/gated", n), i));
    await becomes(async () => (await host.observed("prepared")).length, 9);
    await host.emit("/chat", "before");
    await leader.close();
    await host.emit("/chat", "between");
    await host.set("/any/gate", true);
    assert.deepEqual((await Promise.all(results)).sort(), [1, 2, 3, 4, 5, 6, 7, 8, 9]);
    assert.deepEqual((await host.get("/list")).sort(), [0, 1, 2, 3, 4, 5, 6, 7, 8]);
    for (const tab of followers) await becomes(() => seen(tab, "events"), ["before", "between"]);
    await becomes(connections(host), 1);
  });
}

if (haveFirefox()) {
  const profile = useFirefox();
  declareForAnyBrowser(profile, inBrowser("Firefox", eachTransportOnDeno), inBrowser("Firefox", onDeno));
  declareGoodbyes(profile, inBrowser("Firefox", hooked.onDeno));
}

if (haveBrowser()) {
  const profile = useBrowser();
  declareForAnyBrowser(profile, inBrowser("Chromium", everywhere), inBrowser("Chromium", onEachRuntime));
  declareGoodbyes(profile, inBrowser("Chromium", hooked.onEachRuntime));

  everywhere("a page goes into the back/forward cache, and resumes", async (scene) => {
    const page = await openTab(await profile(scene), scene);
    await page.goto(`${origin}/elsewhere`);
    await becomes(connections(scene.host), 0);
    await scene.host.emit("/chat", "while away");
    const session = await page.context().newCDPSession(page);
    const evaluate = async (expression) =>
      (await session.send("Runtime.evaluate", { expression, returnByValue: true })).result.value;
    // Playwright does not follow a page back out of that cache.
    await evaluate("history.back()");
    await becomes(() => evaluate("globalThis.seen").catch(() => {}), {
      counter: 0,
      events: ["while away"],
      history: ["open", "close", "resume"],
    });
  });

  onDeno("a page reloads for a new build if it asks to", async (scene) => {
    const page = await openTab(await profile(scene), scene, { reloadOnRestart: true });
    await Promise.all([page.waitForEvent("load"), scene.server.restart()]);
    assert.equal(await page.evaluate(() => typeof client), "undefined");
  });

  everywhere("a frozen leader is replaced, and catches up when it thaws", async (scene) => {
    const context = await profile(scene);
    const leader = await openTab(context, scene, { share: true });
    const follower = await openTab(context, scene, { share: true });
    const session = await context.newCDPSession(leader);
    await session.send("Debugger.enable");
    const paused = new Promise((resolve) => session.once("Debugger.paused", resolve));
    session.send("Runtime.evaluate", { expression: "debugger" }).catch(() => {});
    await paused;
    await follower.evaluate(() =>
      Promise.all([client.dispatch("/ping"), client.dispatch("/emit", ["/chat", "once"])])
    );
    await session.send("Debugger.resume");
    assert.equal(await leader.evaluate(() => client.dispatch("/ping")), 2);
    for (const tab of [leader, follower]) await becomes(() => seen(tab, "events"), ["once"]);
    await becomes(connections(scene.host), 1);
  }, { together: true });

  onDeno("tabs of other users or hubs, and tabs that do not ask, have their own", async (scene) => {
    const context = await profile(scene);
    const tabs = [];
    for (const user of ["ada", "ada", "bob"]) {
      tabs.push(await openTab(context, scene, { share: true, user, credentials: user }));
    }
    await openTab(context, scene, {
      share: true,
      user: "ada",
      credentials: "ada",
      hub: `${scene.hub}-other`,
    });
    assert.equal(await connections(scene.host)(), 2);
    assert.deepEqual(tabs.map(({ identity }) => identity.user), ["ada", "ada", "bob"]);

    // A window that a page opens gets a copy of its sessionStorage, as a duplicated tab does.
    const original = await openTab(context, scene);
    const [copy] = await Promise.all([
      original.waitForEvent("popup"),
      original.evaluate(() => void open(location.href)),
    ]);
    await copy.waitForFunction(() => globalThis.connect);
    const { session } = await copy.evaluate((all) => connect(all), { url: scene.server.url, hub: scene.hub });
    assert.notEqual(session, original.identity.session);
    assert.deepEqual(await seen(original, "history"), ["open"]);
  });

  onDeno("a sandboxed frame, which is denied Web Locks, connects by itself", async (scene) => {
    bodies.set("/framed", '<iframe sandbox="allow-scripts" src="/"></iframe>');
    const page = await (await profile(scene)).visit(`${origin}/framed`);
    const frame = page.frames()[1];
    const denial = await frame.evaluate(() =>
      navigator.locks.request("x", () => {}).catch(({ name }) => name)
    );
    assert.equal(denial, "SecurityError");
    await connectIn(frame, scene, { share: true });
    await scene.server.restart();
    assert.equal(await frame.evaluate(() => client.dispatch("/ping")), 1);
    assert.deepEqual(await seen(frame, "history"), ["open", "close", "resume"]);
  });

  onDeno("a tab is told why the leader's link cannot carry something", async (scene) => {
    const proxy = httpProxy(scene, { maxBody: 20_000, servePage: origin });
    const context = await profile(scene);
    const options = { share: true, url: "/uplink", transports: ["ws", "sse"] };
    await openTab(context, scene, options, proxy.origin);
    const follower = await openTab(context, scene, options, proxy.origin);
    const outcomes = await follower.evaluate(() =>
      Promise.all(
        [1, "x".repeat(30_000), 3].map((item) => client.dispatch("/append", item).catch(({ code }) => code)),
      )
    );
    assert.deepEqual([outcomes, await seen(follower, "history")], [[1, "too_large", 2], ["open"]]);

    const failure = (more) =>
      follower.evaluate((all) => connect(all).catch(({ code }) => code), { ...options, ...more });
    assert.equal(await failure({ hub: "undeclared", transports: ["poll"] }), "not_found");
    await follower.evaluate(() => delete globalThis.EventSource);
    assert.equal(await failure({ hub: `${scene.hub}-other`, transports: ["sse"] }), "no_transport");
  });
}
