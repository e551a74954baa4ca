// `useFollow` in Chromium, under StrictMode, from an origin that the app does not list.
import assert from "node:assert/strict";
import { createElement } from "react";
import { renderToString } from "react-dom/server";
import { useFollow } from "../../../client/react.ts";
import { haveBrowser, useBrowser } from "../../harness/browser.ts";
import { servePages } from "../../harness/pages.ts";
import { becomes } from "../../harness/wait.ts";
import { asked, audienceSuite } from "../audience.ts";

const { origin } = await servePages("tests/follow/fixture/page.ts");
const profile = useBrowser();
const { onDeno } = audienceSuite();

Deno.test("useFollow has no value on the server", () => {
  const Score = () => `${useFollow({ url: "/uplink" }, "/score")}`;
  assert.equal(renderToString(createElement(Score)), "undefined");
});

if (haveBrowser()) {
  onDeno("components share one request, move to another key, and throw a refusal", async (scene) => {
    const page = await (await profile(scene)).visit(origin);
    const open = new Set();
    page.on("request", (request) => request.url().includes("_follow") && open.add(request));
    for (const end of ["requestfinished", "requestfailed"]) page.on(end, (request) => open.delete(request));
    const show = (names) =>
      page.evaluate((props) => show(props), { url: scene.server.url, hub: scene.hub, names });
    const shows = (text) => becomes(() => page.locator("main").textContent(), text);

    await show(Array(8).fill("/lots/1"));
    await shows("null;".repeat(8));
    await scene.host.set("/lots/1", 7);
    await shows("7;".repeat(8));
    await becomes(() => open.size, 1);
    assert.ok(await asked(scene) < 8);
    await scene.host.set("/lots/2", "b");
    await show(["/lots/2"]);
    await shows('"b";');
    await show(["/private"]);
    await shows("forbidden");
    await becomes(() => open.size, 0);
  });
}
