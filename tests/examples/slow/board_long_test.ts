// The example, as its two tasks serve it, in Chromium.
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { ROOT } from "../../../scripts/bundle.ts";
import { run } from "../../../scripts/processes.ts";
import { OFFLINE } from "../../../scripts/wrangler.ts";
import { haveBrowser, startTask, useBrowser } from "../../harness/browser.ts";
import { TRANSPORTS } from "../../harness/servers.ts";
import { Scene } from "../../harness/suite.ts";
import { becomes } from "../../harness/wait.ts";

const profile = useBrowser();
const servers = new Map();
Deno.test.afterAll(() => Promise.all([...servers.values()].map(async (server) => (await server).remove())));

function onEachTask(name, body) {
  for (const task of ["dev", "dev:cloudflare"]) {
    Deno.test(`${name} [${task}]`, async () => {
      if (!servers.has(task)) servers.set(task, startTask(task));
      await using scene = new Scene(
        await servers.get(task),
        "ws",
        `board-${crypto.randomUUID().slice(0, 8)}`,
      );
      scene.visit = async (query = "") => {
        const page = await (await profile(scene)).visit(
          `${scene.server.origin}/?${scene.hub.replace("-", "=")}&${query}`,
        );
        await page.locator("#counter:not(:empty)").waitFor();
        return page;
      };
      await scene.play(body);
    });
  }
}

const shows = (page, selector, expected) => becomes(() => page.locator(selector).allTextContents(), expected);

async function enter(page, form, text) {
  await page.locator(`${form} input`).fill(text);
  await page.keyboard.press("Enter");
}

onEachTask("the task prints its address, and one curl shows it working", async ({ server }) => {
  assert.equal(await (await fetch(`${server.url}/ping`, { method: "POST" })).text(), "1");
  await becomes(() => server.process.output.includes(server.origin), true);
});

Deno.test("wrangler accepts the deployment", async () => {
  const outdir = await Deno.makeTempDir();
  const command = [Deno.execPath(), "run", "-A", "npm:wrangler", "deploy", "--dry-run", "--outdir", outdir];
  const output = await run(command, { cwd: ROOT, env: OFFLINE });
  await Deno.remove(outdir, { recursive: true });
  assert.match(output, /UPLINK.*Durable Object/);
});

Deno.test("wrangler accepts a Worker that has no alias for croner, as in version 0.1", async () => {
  const folder = await Deno.makeTempDir();
  const [, tables] = (await Deno.readTextFile(`${ROOT}wrangler.toml`)).split(/^directory = .*$/m);
  const aliases = tables.replace(/^.*croner.*$/m, "").replace(/= "(hono.*)"/g, (_, name) => {
    return `= ${JSON.stringify(fileURLToPath(import.meta.resolve(name)))}`;
  });
  const head = `name = "old"\nmain = "${ROOT}examples/board/worker.ts"\ncompatibility_date = "2026-11-01"`;
  await Deno.writeTextFile(`${folder}/wrangler.toml`, head + aliases);
  const command = [Deno.execPath(), "run", "-A", "npm:wrangler", "deploy", "--dry-run"];
  const output = await run([...command, "--config", `${folder}/wrangler.toml`, "--outdir", folder], {
    cwd: ROOT,
    env: OFFLINE,
  }).finally(() => Deno.remove(folder, { recursive: true }));
  assert.match(output, /UPLINK.*Durable Object/);
});

if (haveBrowser()) {
  onEachTask("people on each transport see each other's pings, messages and cursors", async ({ visit }) => {
    const pages = await Promise.all(TRANSPORTS.map((name) => visit(`transport=${name}`)));
    for (const [i, page] of pages.entries()) {
      await shows(page, "#status", [`live over ${TRANSPORTS[i]}`]);
      await page.locator("#name").fill(`${i}`);
      await page.locator("#ping").click();
      await enter(page, "#say", " says é😀");
      await page.locator("#done h2").hover();
      await shows(pages[0], "#messages li:last-child", [`${i}says é😀`]);
    }
    for (const [i, page] of pages.entries()) {
      await shows(page, "#counter", ["3"]);
      await shows(page, "#messages b", ["0", "1", "2"]);
      const others = ["0", "1", "2"].toSpliced(i, 1);
      await becomes(async () => (await page.locator(".cursor span").allTextContents()).sort(), others);
    }
  });

  onEachTask("two people edit at once, by keyboard", async ({ visit }) => {
    const [ada, bob] = await Promise.all([visit(), visit()]);
    await ada.locator("#doing .card p").click();
    await ada.keyboard.press("End");
    await ada.keyboard.type(", half");
    await Promise.all([enter(bob, "#doing form", "Bob's card"), ada.keyboard.type(" typed")]);
    await shows(ada, "#doing .card p", ["Click a card to edit it, half typed", "Bob's card"]);
    for (const key of ["Enter", "Tab", "Tab", "Enter"]) await ada.keyboard.press(key);
    for (const page of [ada, bob]) {
      await shows(page, "#done .card p", ["Click a card to edit it, half typed"]);
      await shows(page, "#doing .card p", ["Bob's card"]);
    }
    assert.equal(await ada.locator("#done .card :focus").count(), 1);
  });

  onEachTask("offline edits survive a reload, and each takes effect once", async ({ visit }) => {
    const [ada, bob] = await Promise.all([visit(), visit()]);
    await ada.locator("#offline").check();
    await ada.locator("#ping").dblclick();
    await enter(ada, "#say", "written offline");
    await shows(ada, "#status", ["offline, 3 to send"]);
    await bob.locator("#ping").click();
    await Promise.all([shows(ada, "#counter", ["2"]), shows(bob, "#counter", ["1"])]);
    // The second reload may interrupt the sending, and the third finds nothing left.
    for (let i = 0; i < 3; i++) await ada.reload();
    await becomes(() => ada.evaluate(() => localStorage.length), 0);
    await enter(ada, "#say", "back");
    for (const page of [ada, bob]) {
      await becomes(() => page.locator("#messages li").count(), 2);
      await shows(page, "#counter", ["3"]);
    }
    await ada.locator("#offline").check();
    await bob.locator("#ping").click();
    await ada.locator("#offline").uncheck();
    await shows(ada, "#counter", ["4"]);
  });

  onEachTask(
    "a script in a card is text, on the board and in the inspector",
    async ({ visit, server, hub }) => {
      const markup = "<script>alert(1)</script><img src=x onerror=alert(2)>";
      const board = await visit();
      const inspector = await board.context().visit(`${server.origin}/inspector?hub=${hub}`);
      await inspector.locator("#stores").getByText("/board", { exact: true }).click();
      await inspector.locator("#stores .tree").getByText("done", { exact: true }).click();
      await inspector.locator("#action").fill("/cards/add");
      await inspector.locator("#params").fill(JSON.stringify({ id: "x", column: "done", text: markup }));
      await inspector.keyboard.press("Enter");
      await shows(board, "#done .card p", [markup]);
      await inspector.locator("#stores .tree").getByText("0", { exact: true }).click();
      for (const part of ["#stores .string", "#commits"]) {
        await inspector.locator(part).getByText(markup).waitFor();
      }
      await inspector.locator("#sessions").getByText("/cursors").waitFor();
      await board.locator("#ping").click();
      await inspector.locator("#stores").getByText('{"counter":1}').waitFor();
      for (const page of [board, inspector]) assert.equal(await page.locator("img").count(), 0);
    },
  );
}
