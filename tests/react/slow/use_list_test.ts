// useList in Chromium, under StrictMode.
import assert from "node:assert/strict";
import { createElement } from "react";
import { renderToString } from "react-dom/server";
import { Uplink } from "../../../client.ts";
import { embed, preload, startWith } from "../../../client/ssr.ts";
import { haveBrowser, useBrowser } from "../../harness/browser.ts";
import { listsEntry } from "../../harness/lists.ts";
import { servePages } from "../../harness/pages.ts";
import { suite } from "../../harness/suite.ts";
import { becomes } from "../../harness/wait.ts";
import { Feed } from "../fixture/feed.ts";

const { origin, bodies } = await servePages("tests/react/fixture/feed_page.ts");
const profile = useBrowser();
const { onDeno } = suite({ origins: [origin] }, listsEntry);

if (haveBrowser()) {
  onDeno("useList hydrates, follows, grows and changes its key, and renders only new rows", async (scene) => {
    const { host, server: { url }, hub } = scene;
    await host.dispatch("/in", {
      "/items": [..."abcd"].map((text) => ["append", text]),
      "/other": [["append", "o"]],
    });
    const preloaded = await preload(new Uplink({ url, hub }), [["/items", { last: 2 }]]);
    const client = new Uplink({ url, hub, plugins: [startWith(preloaded)] });
    const html = renderToString(createElement(Feed, { client, list: "/items" }));
    assert.equal((await host.stats()).sessions, 0, "rendering on the server connects nothing");
    const data = `<script id="preloaded" type="application/json">${embed(preloaded)}</script>`;
    bodies.set(`/${hub}`, `<div id="root">${html}</div>${data}`);
    await host.dispatch("/do", [["append", "e"]]);

    const page = await (await profile(scene)).visit(`${origin}/${hub}`);
    const shows = (text) => becomes(() => page.locator("main").textContent(), text);
    const rendered = () => page.evaluate(() => [...new Set(globalThis.rendered.splice(0))]);
    await shows("cd+");
    await page.evaluate((options) => hydrate(options), { url, hub });
    await shows("de+");
    await rendered();
    await host.dispatch("/do", [["append", "f"]]);
    await shows("ef+");
    await page.locator("button").click();
    await shows("cdef+");
    assert.deepEqual(await rendered(), ["f", "c", "d"]);

    await page.evaluate(() => show("/other"));
    await shows("o");
    await becomes(() => page.evaluate(() => client["~session"].subscribers.keys()), ["/_last:2/other"]);

    await page.evaluate(() => show("/items", true));
    await shows("cdef+");
    await becomes(() => page.evaluate(() => loaded), 2);
    await scene.server.kill();
    for (let i = 0; i < 3; i++) await page.locator("button").click();
    await shows("cdef~");
    await scene.server.start();
    await shows("abcdef");
    assert.deepEqual(await page.evaluate(() => problems), []);
  });
}
