// The client in Chromium, on a page of another origin than the server's.
import assert from "node:assert/strict";
import { createElement } from "react";
import { renderToString } from "react-dom/server";
import { Uplink } from "../client.ts";
import { embed, preload, startWith } from "../client/ssr.ts";
import { bundle } from "../scripts/bundle.ts";
import { Dashboard } from "./fixture/dashboard.ts";
import { haveBrowser, useBrowser } from "./harness/browser.ts";
import { suite } from "./harness/suite.ts";
import { becomes, until } from "./harness/wait.ts";

const script = await bundle("tests/fixture/page.ts", { define: { "process.env.NODE_ENV": '"development"' } });
const bodies = new Map();
const pages = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
  const { pathname } = new URL(request.url);
  const [text, type] = pathname === "/page.js" ? [script, "text/javascript"] : [
    `<link rel="icon" href="data:,">${
      bodies.get(pathname) ?? ""
    }<script type="module" src="/page.js"></script>`,
    "text/html",
  ];
  return new Response(text, { headers: { "Content-Type": `${type}; charset=utf-8` } });
});
pages.unref();

const origin = `http://127.0.0.1:${pages.addr.port}`;
const profile = useBrowser();
const { everywhere, onEachRuntime, onDeno } = suite({ origins: [origin] });

async function openTab(context, { server, hub, transport }, options) {
  const page = await context.visit(origin);
  page.identity = await page.evaluate((all) => connect(all), {
    url: server.url,
    hub,
    transports: [transport],
    ...options,
  });
  return page;
}

const seen = (page, what) => page.evaluate((name) => globalThis.seen[name], what);
const connections = (host) => async () => (await host.stats()).connections;

if (haveBrowser()) {
  everywhere("cookies cross origins by one option, and a session survives a restart", async (scene) => {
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

  onEachRuntime("ten tabs on SSE share one connection, and outlive its leader", async (scene) => {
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
  });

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

  everywhere("React hydrates with no mismatch and no second download, under StrictMode", async (scene) => {
    const { host, server, hub, transport } = scene;
    const stored = { title: "</script><b>A title", padding: "x".repeat(100_000), n: 1 };
    await host.set("/any/page", stored);
    const preloaded = await preload(new Uplink({ url: server.url, hub }), ["/any/page"]);
    const html = renderToString(
      createElement(Dashboard, {
        client: new Uplink({ url: server.url, hub, plugins: [startWith(preloaded)] }),
      }),
    );
    bodies.set(
      `/${hub}`,
      `<div id="root">${html}</div><script id="preloaded" type="application/json">${
        embed(preloaded)
      }</script>`,
    );
    await host.set("/any/page", { ...stored, n: 2 });
    assert.equal((await host.stats()).sessions, 0, "rendering on the server connects nothing");

    const network = await scene.proxy();
    const page = await (await profile(scene)).visit(`${origin}/${hub}`);
    const texts = () => page.locator("main > *").allTextContents();
    assert.deepEqual(await texts(), [stored.title, "1", "", "", "connecting undefined"]);
    await page.evaluate((options) => hydrate(options), { url: network.url, hub, transports: [transport] });
    await becomes(texts, [stored.title, "2", "", "me", `open ${transport}`]);
    const renders = await page.evaluate(() => titleRenders);
    await host.set("/any/page", { ...stored, n: 3 });
    await host.emit("/chat", "once");
    await becomes(texts, [stored.title, "3", "once", "me", `open ${transport}`]);
    assert.deepEqual(await page.evaluate(() => [problems, titleRenders]), [[], renders]);
    assert.deepEqual(Object.values(await host.stats()).slice(0, 2), [1, 1]);
    assert.ok(network.bytesDown < 30_000);
    await host.emit("/chat", "pry");
    await until(async () => (await texts()).at(-1) === "forbidden");
  });
}
