// The inspector in Chromium. SHOTS=folder keeps screenshots.
import assert from "node:assert/strict";
import { presence } from "../../../client/presence.ts";
import { haveBrowser, useBrowser } from "../../harness/browser.ts";
import { follow, suite } from "../../harness/suite.ts";
import { becomes } from "../../harness/wait.ts";

const ENTRIES = { deno: "tests/inspector/fixture/deno.ts", workerd: "tests/inspector/fixture/worker.ts" };
const MARKUP = "<img src=x onerror=alert(1)>";

if (haveBrowser()) {
  const openProfile = useBrowser();
  const { onEachRuntime, onDeno } = suite({}, (runtime) => ({ entry: ENTRIES[runtime] }));

  const visit = async (scene) => {
    const profile = await openProfile(scene, { viewport: { width: 1440, height: 1000 } });
    return profile.visit(`${scene.server.origin}/inspector?hub=${scene.hub}`);
  };
  const shows = (page, selector, texts) => becomes(() => page.locator(selector).allTextContents(), texts);
  const sees = (page, selector, text) => page.locator(selector).getByText(text).first().waitFor();
  const press = (page, selector, name) =>
    page.locator(selector).getByRole("button", { name }).first().click();
  const dispatch = async (page, action, params) => {
    await page.locator("#action").fill(action);
    await page.locator("#params").fill(JSON.stringify(params));
    await page.keyboard.press("Enter");
  };
  const shoot = async (page, name) => {
    const folder = Deno.env.get("SHOTS");
    if (folder) await page.screenshot({ path: `${folder}/${name}.png`, fullPage: true });
  };

  onEachRuntime("the inspector shows a hub as it changes, and users' text as text", async (scene) => {
    await scene.host.dispatch("/seed", { docs: 3, messages: 60 });
    const page = await visit(scene);
    await sees(page, "#hubs", scene.hub);
    await sees(page, "#stores", "/team");

    const client = await scene.connected({ credentials: MARKUP });
    await follow(client, "/rooms/1/size");
    presence(client, "/typing").set({ in: MARKUP });
    for (const panel of ["#sessions", "#presence"]) await sees(page, panel, MARKUP);

    for (const name of ["/team", "settings", "limits"]) {
      await page.locator("#stores").getByText(name, { exact: true }).click();
    }
    await shows(page, "#stores .tree .number", ["5"]);
    await client.dispatch("/limit", 6);
    await page.locator("#stores .tree .changed .number", { hasText: "6" }).waitFor();
    await client.dispatch("/rooms/1/say", MARKUP);
    await assert.rejects(client.dispatch("/crash", MARKUP));
    await shows(page, "#commits .key", ["/crash", "/rooms/1/say", "/limit"]);
    await shows(page, "#commits .badge", ["internal", "ok", "ok"]);
    await sees(page, "#commits", "/settings/limits/rooms");
    await shows(page, ".charts strong", ["3", "1", "1"]);
    await shoot(page, "stores");

    await page.getByLabel("Lists").check();
    await sees(page, "#stores", "61 items");
    await page.locator("#stores").getByText("/rooms/1/messages").click();
    await sees(page, "#stores .tree", MARKUP);
    await press(page, "#stores", "Earlier");
    await sees(page, "#stores .tree", "Hello 11");
    await page.emulateMedia({ colorScheme: "dark" });
    await shoot(page, "lists");

    await page.getByLabel("Views").check();
    await shows(page, "#stores .key", ["/me", "/rooms/1/size"]);
    assert.equal(await page.locator("img").count(), 0);
  });

  onDeno("the inspector of an app with no default hub opens on its list of hubs", async (scene) => {
    await scene.host.set("/mended", true);
    const page = await (await openProfile(scene)).visit(`${scene.server.origin}/inspector`);
    await sees(page, "#hubs", scene.hub);
    await shows(page, "h1:visible, .problem:visible", ["Pick a hub"]);
    await page.getByRole("link", { name: scene.hub, exact: true }).click();
    await sees(page, "#stores", "/mended");
  });

  onDeno("the inspector cuts long text and long names, until all is asked for", async (scene) => {
    await scene.host.set("/docs/long", { ["name".repeat(5000)]: `${"word ".repeat(5000)}end` });
    const page = await visit(scene);
    await page.locator("#stores").getByText("/docs/long").click();
    await sees(page, "#stores .tree", "word word");
    assert.ok((await page.locator("#stores .tree").textContent()).length < 2000);
    await press(page, "#stores", "Show all 25,003 characters");
    await sees(page, "#stores .tree", "word end");
  });

  onEachRuntime("the inspector reads and acts as a chosen user", async (scene) => {
    const page = await visit(scene);
    await sees(page, "#stores", '{"ada":100}');
    await page.locator("#role").selectOption("guest");
    await shows(page, "#stores .bad", ["forbidden"]);
    await dispatch(page, "/rooms/1/say", "Hello");
    await sees(page, "#outcome", "forbidden: Log in");
    await dispatch(page, "/seed", {});
    await sees(page, "#outcome", "not_found");

    await scene.connected({ credentials: "ada" });
    await press(page, "#sessions", "Act as");
    await sees(page, "#stores", '{"ada":100}');
    await dispatch(page, "/rooms/1/say", "Hello");
    await shows(page, "#outcome", ['"ada said it"']);
    await page.getByLabel("Views").check();
    await page.locator("#stores").getByText("/me").click();
    await sees(page, "#stores .tree", '"ada"');
    await page.locator("#user").fill("bob");
    await sees(page, "#stores .tree", '"bob"');
  });

  onEachRuntime("the inspector retries and cancels scheduled work, and exports the hub", async (scene) => {
    await scene.host.schedule("/mail/ada", null, { key: "mail" });
    await scene.host.schedule("/think", null, { key: "think" });
    const page = await visit(scene);
    const statuses = async () => (await page.locator("#schedule .badge").allTextContents()).sort();
    await becomes(statuses, ["failed", "running"]);
    await page.setViewportSize({ width: 390, height: 800 });
    await shoot(page, "phone");
    await scene.host.set("/mended", true);
    await press(page, "#schedule", "Retry");
    await becomes(statuses, ["running"]);
    await press(page, "#schedule", "Cancel");
    await becomes(() => scene.host.scheduled(), []);

    const [download] = await Promise.all([page.waitForEvent("download"), press(page, "main", "Export")]);
    assert.equal(download.suggestedFilename(), `${scene.hub}.uplink`);
    assert.match(await Deno.readTextFile(await download.path()), /\/mended/);
  });

  onDeno("the inspector draws one page of 100,000 stores, and finds any of them", async (scene) => {
    for (let from = 0; from < 100_000; from += 1000) await scene.host.dispatch("/seed", { from, docs: 1000 });
    const page = await visit(scene);
    const keys = (from, length) =>
      Array.from({ length }, (_, i) => `/docs/${`${from + i}`.padStart(6, "0")}`);
    await shows(page, "#stores .key", keys(0, 50));
    await press(page, "#data-panel", "Next");
    await shows(page, "#stores .key", keys(50, 50));
    await page.locator("#search").fill("docs/099999");
    await shows(page, "#stores .key", keys(99_999, 1));
    await page.locator("#search").fill("docs/09999");
    await sees(page, "#stores", "/docs/099990");
    assert.ok(await page.evaluate(() => document.body.scrollHeight) < 2000);
  });
}
