// The React hooks in Chromium, under StrictMode.
import assert from "node:assert/strict";
import { createElement } from "react";
import { renderToString } from "react-dom/server";
import { Uplink } from "../../client.ts";
import { persistOutbox, persistStores } from "../../client/persist.ts";
import { useUplink } from "../../client/react.ts";
import { embed, preload, startWith } from "../../client/ssr.ts";
import { shareAcrossTabs } from "../../client/tabs/mod.ts";
import { haveBrowser, useBrowser } from "../harness/browser.ts";
import { servePages } from "../harness/pages.ts";
import { suite } from "../harness/suite.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";
import { Dashboard } from "./fixture/dashboard.ts";
import { useStore as useProvidedStore } from "./fixture/rooms.ts";

const { origin, bodies } = await servePages("tests/react/fixture/page.ts");
const profile = useBrowser();
const { everywhere, onDeno } = suite({ origins: [origin], hooks: true });

Deno.test("useUplink opens nothing on the server, even for a render that asks for the state", async () => {
  const opened = [];
  const plugins = [{ transport: () => (name) => (opened.push(name), { send() {}, close() {} }) }];
  const Page = () => useUplink({ url: "http://127.0.0.1/uplink", plugins }).state;
  assert.equal(renderToString(createElement(Page)), "connecting");
  await new Promise((resolve) => setTimeout(resolve));
  assert.deepEqual(opened, []);
});

Deno.test("a page with a relative address and the offline plugins renders on the server", () => {
  const plugins = [shareAcrossTabs(), persistStores(), persistOutbox()];
  const Page = () => useUplink({ url: "/uplink", user: "ada", plugins }).state;
  assert.equal(renderToString(createElement(Page)), "connecting");
});

Deno.test("a hook with no provider above it names the fix", async () => {
  const render = () => renderToString(createElement(() => useProvidedStore("/ping")));
  assert.match((await failsWith(render, "bad_definition")).message, /UplinkProvider/);
});

/** Opens the page of fixture/rooms.ts. `show` changes its props, and `shows` waits for a text. */
async function openRooms(scene, props) {
  const context = await profile(scene);
  const page = await context.visit(origin);
  const show = (changes) => page.evaluate((all) => show(all), changes);
  const shows = (text) => becomes(() => page.locator("#rooms").textContent(), text);
  await show({ url: scene.server.url, hub: scene.hub, ...props });
  const painted = () => page.evaluate(() => [...new Set(globalThis.painted)]);
  scene.cleanups.push(async () => assert.deepEqual(await page.evaluate(() => problems), []));
  return { context, page, show, shows, painted };
}

const hooksOf = (host) => () => host.get("/list");

if (haveBrowser()) {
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
    const { connections, sessions } = await host.stats();
    assert.deepEqual([connections, sessions], [1, 1]);
    assert.ok(network.bytesDown < 30_000);
    await host.emit("/chat", "pry");
    await until(async () => (await texts()).at(-1) === "forbidden");
  });

  onDeno("a change of room shows nothing of the old one, and lets its actions finish", async (scene) => {
    const { host, hub } = scene;
    const next = `${hub}-next`;
    await host.set("/any/page", { title: "old" });
    await scene.client({ hub: next }).dispatch("/set", { "/any/page": { title: "new" } });
    const preloaded = await preload(new Uplink({ url: scene.server.url, hub }), ["/any/page"]);
    const { page, show, shows, painted } = await openRooms(scene, { preloaded });
    await shows(`${hub}|old|guest|`);
    await becomes(hooksOf(host), ["connect guest new"]);

    await page.evaluate(() => void (globalThis.sent = client.dispatch("/gated", "last words")));
    await show({ hub: next });
    await shows(`${next}|new|guest|`);
    await host.set("/any/gate", true);
    assert.equal(await page.evaluate(() => sent), 2);
    await becomes(hooksOf(host), ["connect guest new", "last words", "disconnect guest closed"]);
    assert.deepEqual((await painted()).filter((text) => /next\|old|error/.test(text)), []);
  });

  onDeno("logging out and in as another never shows what the first one saw", async (scene) => {
    const { host, hub } = scene;
    await host.dispatch("/set", { "/users/ada": { name: "Ada" }, "/users/bob": { name: "Bob" } });
    const { context, page, show, shows, painted } = await openRooms(scene, { user: null });
    const signIn = async (user) => {
      // A guest's text shows before there is a session to end.
      await page.waitForFunction(() => client.state === "open");
      await context.clearCookies();
      if (user) await context.addCookies([{ name: "user", value: user, url: scene.server.origin }]);
      await show({ user, request: { credentials: "include" } });
    };
    await shows(`${hub}||guest|`);
    for (const [user, name] of [["ada", "Ada"], [null, "guest"], ["bob", "Bob"]]) {
      await signIn(user);
      await shows(`${hub}||${user ? `${user}:${name}` : name}|`);
    }
    assert.deepEqual((await painted()).filter((text) => /bob:Ada|error/.test(text)), []);
    const ended = async () =>
      (await host.get("/list")).filter((note) => note.startsWith("disconnect")).sort();
    await becomes(ended, ["ada", "guest", "guest"].map((user) => `disconnect ${user} closed`));
  });

  onDeno("new credentials reach a client that stays, and replace one that was refused", async (scene) => {
    const { page, show, shows } = await openRooms(scene, { credentials: "intruder" });
    await shows("error unauthorized");
    const whoami = () => page.evaluate(() => client.dispatch("/whoami/x").then(({ user }) => user, () => {}));
    for (const credentials of ["ada", "bob"]) {
      await show({ credentials });
      await becomes(whoami, credentials);
    }
  });

  onDeno("a hidden Activity ends its session, and gets a new one when it shows", async (scene) => {
    const { host, hub } = scene;
    const { show, shows, painted } = await openRooms(scene);
    await becomes(hooksOf(host), ["connect guest new"]);
    await show({ hidden: true });
    await becomes(hooksOf(host), ["connect guest new", "disconnect guest closed"]);
    await host.set("/any/page", { title: "since" });
    await show({ hidden: false });
    await shows(`${hub}|since|guest|`);
    assert.deepEqual((await painted()).filter((text) => /error/.test(text)), []);
  });

  onDeno("components that share a presence are counted, and a remount is no leave", async (scene) => {
    const watcher = await scene.wire();
    watcher.send({ type: "join", key: "/here" });
    const { show, shows } = await openRooms(scene, { badges: { a: "first" } });
    const steps = [[{ a: "first" }, "first"], [{ a: "first", b: "second" }, "second"], [
      { a: "first" },
      "first",
    ]];
    for (
      const [badges, value] of [...steps, [{ c: "first" }, "first"], [{ d: "moved" }, "moved"], [{}, ""]]
    ) {
      await show({ badges });
      await shows(`${scene.hub}||guest|${value}`);
    }
    await watcher.next("presence", ({ left }) => left?.length);
    const heard = watcher.all("presence")
      .flatMap(({ members, left = [] }) => [...members.map(({ value }) => value), ...left.map(() => "left")]);
    assert.deepEqual(heard, ["first", "second", "first", "moved", "left"]);
  });

  onDeno("a selector that throws reaches the boundary, and the old value goes", async (scene) => {
    await scene.host.set("/any/page", { title: "old" });
    const { shows } = await openRooms(scene);
    await shows(`${scene.hub}|old|guest|`);
    await scene.host.set("/any/page", { title: 1 });
    await shows("error TypeError");
  });
}
