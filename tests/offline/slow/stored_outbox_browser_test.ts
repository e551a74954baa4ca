// The stored outbox in Chromium, where each tab sees localStorage a little after the tab that wrote.
import assert from "node:assert/strict";
import { haveBrowser, useBrowser } from "../../harness/browser.ts";
import { servePages } from "../../harness/pages.ts";
import { suite } from "../../harness/suite.ts";
import { becomes, until } from "../../harness/wait.ts";

if (haveBrowser()) {
  const { origin, bodies } = await servePages("tests/offline/fixture/outbox_page.ts");
  const { onDeno } = suite({ origins: [origin, "*"] });
  const profile = useBrowser();

  const test = (name, body) =>
    onDeno(name, async (scene) => {
      const context = await profile(scene);
      const start = async (tab, options) => {
        await tab.waitForFunction(() => globalThis.start);
        await tab.evaluate((all) => start(all), { url: scene.server.url, hub: scene.hub, ...options });
        if (options?.online) await until(() => tab.evaluate(() => page.client.state === "open"));
        return tab;
      };
      const open = async (options) => start(await context.visit(origin), options);
      await body({ context, start, open, list: () => scene.host.get("/list") });
    });
  const add = (tab, item) => tab.evaluate((item) => page.add(item), item);
  const outcomes = (tab) => () => tab.evaluate(() => page.outcomes);
  const pending = (tab) => () => tab.evaluate(() => page.pending().map(({ params }) => params));

  test("tabs that share a socket send a closed tab's actions, in the order made", async ({ open, list }) => {
    const [stays, closes] = [await open({ share: true }), await open({ share: true })];
    for (const [tab, item] of [[closes, "a"], [stays, "b"], [closes, "c"], [stays, "d"]]) {
      await add(tab, item);
      for (const any of [stays, closes]) await until(async () => (await pending(any)()).includes(item));
    }
    await closes.close();
    await stays.evaluate(() => page.online = true);
    await becomes(outcomes(stays), { b: 2, d: 4 });

    const brief = await open({ share: true });
    await add(brief, "e");
    await brief.close();
    await becomes(list, ["a", "b", "c", "d", "e"]);
    await becomes(() => stays.evaluate(() => localStorage.length), 0);
  });

  test("a withdrawal reaches the tab that holds the action, and outlasts a reload", async (browser) => {
    const [maker, other] = [await browser.open(), await browser.open()];
    for (const item of ["gone", "kept"]) await add(maker, item);
    await becomes(pending(other), ["gone", "kept"]);
    assert.equal(await other.evaluate(() => page.withdraw()), true);
    await becomes(outcomes(maker), { gone: "aborted" });
    await maker.reload();
    await browser.start(maker, { online: true });
    await becomes(browser.list, ["kept"]);
  });

  test("an action that a busy tab sends is not called withdrawn", async ({ context, open, list }) => {
    const maker = await open();
    await add(maker, "x");
    const busy = await open();
    const isBusy = context.waitForEvent("console", (message) => message.text() === "busy");
    // It sends "x" at the end of a long task, during which the other tab withdraws it.
    await busy.evaluate(() => {
      page.client.once("open", () => {
        console.log("busy");
        for (const end = performance.now() + 700; performance.now() < end;);
      });
      page.online = true;
    });
    await isBusy;
    assert.notEqual(await maker.evaluate(() => page.withdraw()), true);
    await becomes(list, ["x"]);
  });

  test("a withdrawal does not wait for ever for a tab that hangs", async ({ context, open }) => {
    const maker = await open();
    await add(maker, "x");
    const hanging = await context.newCDPSession(await open());
    await hanging.send("Debugger.enable");
    const paused = new Promise((resolve) => hanging.once("Debugger.paused", resolve));
    const expression = 'page.client.once("open", () => { debugger; }); page.online = true';
    await hanging.send("Runtime.evaluate", { expression });
    await paused;
    assert.equal(await maker.evaluate(() => page.withdraw()), "outcome_unknown");
    await hanging.send("Debugger.resume");
  });

  test("a connected tab that is not busy lets a withdrawal through", async ({ open, list }) => {
    const [idle, maker] = [await open({ online: true }), await open()];
    assert.equal(await maker.evaluate(() => (page.add("x"), page.withdraw())), true);
    await add(idle, "y");
    await becomes(outcomes(idle), { y: 1 });
    assert.deepEqual(await list(), ["y"]);

    // The lock that the tab holds for this must not keep it out of the back/forward cache.
    await idle.goto(`${origin}/elsewhere`);
    const session = await idle.context().newCDPSession(idle);
    const evaluate = async (expression) =>
      (await session.send("Runtime.evaluate", { expression, returnByValue: true })).result.value;
    await evaluate("history.back()");
    await becomes(() => evaluate("globalThis.page?.outcomes").catch(() => {}), { y: 1 });
  });

  test("a sandboxed frame and a full localStorage cost only the persistence", async (browser) => {
    bodies.set("/framed", '<iframe sandbox="allow-scripts" src="/"></iframe>');
    const framed = await browser.context.visit(`${origin}/framed`);
    const frame = await browser.start(framed.frames()[1], { online: true });
    const full = await browser.open({ online: true });
    await full.evaluate(() => {
      for (let size = 1 << 23; size > 0; size >>= 1) {
        try {
          localStorage.setItem(`${size}`, "x".repeat(size));
        } catch {
          // The next is half as large.
        }
      }
    });
    for (const [i, tab] of [frame, full].entries()) {
      for (const item of ["a", "b"]) await add(tab, item);
      await becomes(outcomes(tab), { a: 2 * i + 1, b: 2 * i + 2 });
      assert.deepEqual(await tab.evaluate(() => [page.errors, page.pending()]), [["storage_failed"], []]);
    }
  });
}
