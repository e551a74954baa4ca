// The starter, as its two tasks serve it, played by two users in Chromium. SHOTS names a folder for screenshots.
import assert from "node:assert/strict";
import { ROOT } from "../../../scripts/bundle.ts";
import { Child, reservePort, run } from "../../../scripts/processes.ts";
import { haveBrowser, useBrowser } from "../../harness/browser.ts";
import { Scene } from "../../harness/suite.ts";
import { becomes, until } from "../../harness/wait.ts";

Deno.test("the starter's own tests pass", async () => {
  const command = [
    Deno.execPath(),
    "test",
    "-A",
    "--no-check",
    "--config",
    "deno.json",
    "examples/team/tests",
  ];
  assert.match(await run(command, { cwd: ROOT }), /11 passed/);
});

Deno.test("the starter's seed and its dev proxy go to the PORT in .env", async () => {
  const [cwd, port] = [await Deno.makeTempDir(), reservePort()];
  const deno = (command, ...args) =>
    run([Deno.execPath(), command, "--no-check", "--config", `${ROOT}/deno.json`, ...args], { cwd });
  const address = new RegExp(`http://127.0.0.1:${port}`);
  try {
    await Deno.writeTextFile(`${cwd}/.env`, `PORT=${port}`);
    await assert.rejects(deno("run", "-A", `${ROOT}/examples/team/scripts/seed.ts`), address);
    const config = JSON.stringify(import.meta.resolve("../../../examples/team/vite.config.ts"));
    assert.match(await deno("eval", `console.log((await import(${config})).default.server)`), address);
  } finally {
    await Deno.remove(cwd, { recursive: true });
  }
});

/** An OpenAI-compatible endpoint, each of whose answers the test writes piece by piece. */
function mockModel() {
  const calls = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const call = { path: new URL(request.url).pathname, key: request.headers.get("Authorization") };
    call.body = await request.json();
    const send = (stream, data) => stream.enqueue(new TextEncoder().encode(`data: ${data}\n\n`));
    const body = new ReadableStream({
      start(stream) {
        call.say = (content) => send(stream, JSON.stringify({ choices: [{ delta: { content } }] }));
        call.end = () => (send(stream, "[DONE]"), stream.close());
      },
      cancel: () => void (call.cancelled = true),
    });
    calls.push(call);
    return new Response(body, { headers: { "Content-Type": "text/event-stream" } });
  });
  server.unref();
  return { calls, url: `http://127.0.0.1:${server.addr.port}/v1` };
}

const button = (page, name) => page.getByRole("button", { name, exact: true });
const link = (page, name) => page.getByRole("link", { name });
const texts = (page) => page.locator(".message p").allTextContents();
const endsWith = (page, expected) =>
  becomes(async () => (await texts(page)).slice(-expected.length), expected);
const rooms = (page) => page.locator("[aria-label=Rooms] li").allTextContents();

async function enter(page, label, text) {
  await page.getByLabel(label, { exact: true }).fill(text);
  await page.keyboard.press("Enter");
}

async function shoot(page, name) {
  const folder = Deno.env.get("SHOTS");
  if (folder) await page.screenshot({ path: `${folder}/${name}.png` });
}

async function signUp(page, name) {
  await button(page, "New here? Sign up").click();
  await page.getByLabel("Name", { exact: true }).fill(name);
  await enter(page, "Password", "a long password");
  await page.getByRole("heading", { name: "Teams" }).waitFor();
}

const STEPS = {
  async "logging in"({ ada, bob }) {
    await Promise.all([signUp(ada, "ada"), signUp(bob, "bob")]);
    await button(bob, "Log out").click();
    await bob.getByLabel("Name", { exact: true }).fill("bob");
    await enter(bob, "Password", "not the password");
    await bob.getByText("Wrong name or password").waitFor();
    await shoot(bob, "log-in");
    await enter(bob, "Password", "a long password");
    await bob.getByText("There are no teams yet").waitFor();
  },

  async "the lobby"({ ada, bob }) {
    await enter(ada, "Name of a new team", "Acme");
    await ada.getByText("Welcome to general").waitFor();
    await link(bob, /Acme 1 member/).waitFor();
    await shoot(bob, "lobby");
    await link(bob, /Acme/).click();
    await button(bob, "Join team").click();
    await becomes(() => ada.getByRole("img", { name: "Online" }).count(), 2);
  },

  async "typing and sending"({ ada, bob }) {
    await ada.getByLabel("Message", { exact: true }).fill("The release is ready for a last look.");
    await bob.getByText("ada is typing…").waitFor();
    await ada.keyboard.press("Enter");
    await endsWith(bob, ["The release is ready for a last look."]);
    await bob.getByText("ada is typing…").waitFor({ state: "detached" });
  },

  async "a private room, by keyboard, and unread counts"({ ada, bob }) {
    await button(ada, "New room").press("Enter");
    await ada.getByRole("dialog").waitFor();
    await ada.keyboard.type("Launch");
    for (const key of ["Tab", "Space", "Enter"]) await ada.keyboard.press(key);
    await ada.getByText("Welcome to launch").waitFor();
    await ada.keyboard.type("One\nTwo\n");
    await becomes(() => ada.locator("[data-pending=false]").count(), 2);
    await enter(bob, "Message", "Looking now.");
    await becomes(() => rooms(ada), ["general1", "launch"]);
    assert.deepEqual(await rooms(bob), ["general"]);
    await button(ada, "Invite").click();
    await button(ada, "Add to room").click();
    await becomes(() => rooms(bob), ["general", "launch2"]);
    await link(ada, /general/).click();
    await endsWith(ada, ["Looking now."]);
    await link(ada, /launch/).click();
    await becomes(() => rooms(ada), ["general", "launch"]);
    await link(ada, /general/).click();
  },

  async "sending offline, and through a reload"({ ada, bob }) {
    const text = "Sent from a tunnel, with no signal.";
    await ada.waitForFunction(() => navigator.serviceWorker.controller);
    await endsWith(ada, ["Looking now."]);
    await until(() => ada.evaluate(isCached, "Looking now."));
    await ada.context().setOffline(true);
    await enter(ada, "Message", text);
    await becomes(() => ada.locator("[data-pending=true] p").allTextContents(), [text]);
    await ada.reload();
    await becomes(() => ada.locator("[data-pending=true] p").allTextContents(), [text]);
    await ada.getByText("Offline").waitFor();
    await shoot(ada, "offline");
    await endsWith(bob, ["Looking now."]);
    await ada.context().setOffline(false);
    await becomes(() => ada.locator("[data-pending=true]").count(), 0);
    for (const page of [ada, bob]) await endsWith(page, ["Looking now.", text]);
  },

  async "a reminder"({ bob, ada }) {
    await button(bob, "New reminder").click();
    await bob.getByLabel("Remind me to").fill("Tag the release");
    await bob.getByLabel("Unit").selectOption("seconds");
    await shoot(bob, "dialog");
    await enter(bob, "In", "1");
    await bob.getByRole("alert").getByText("Tag the release").waitFor();
    assert.equal(await ada.getByText("Tag the release").count(), 0);
  },

  async "the assistant, through a reload and a stop"({ ada, bob, model }) {
    await enter(ada, "Message", "@assistant what is left to do?");
    const first = await until(() => model.calls[0]);
    assert.deepEqual([first.path, first.key, first.body.model], [
      "/v1/chat/completions",
      "Bearer key",
      "mock",
    ]);
    assert.equal(first.body.messages.at(-1).content, "ada: @assistant what is left to do?");
    first.say("Two things: bob finishes the review,");
    await endsWith(bob, ["Two things: bob finishes the review,"]);
    await ada.reload();
    first.say(" and then the release gets its tag.");
    for (const page of [ada, bob]) {
      await endsWith(page, ["Two things: bob finishes the review, and then the release gets its tag."]);
    }
    await shoot(bob, "desktop");
    first.end();
    await button(bob, "Stop").waitFor({ state: "detached" });

    await enter(ada, "Message", "@assistant go on");
    const second = await until(() => model.calls[1]);
    second.say("Well");
    await endsWith(bob, ["Well"]);
    await button(bob, "Stop").click();
    await ada.getByText("Stopped").waitFor();
    await until(() => second.cancelled);
    assert.equal(model.calls.length, 2);
  },

  async "a phone"({ ada }) {
    await ada.setViewportSize({ width: 390, height: 760 });
    assert.equal(await link(ada, /launch/).isVisible(), false);
    assert.equal(await ada.evaluate(() => document.documentElement.scrollWidth), 390);
    await shoot(ada, "phone");
    await button(ada, "Rooms").click();
    await shoot(ada, "phone-menu");
    await link(ada, /launch/).click();
    await endsWith(ada, ["One", "Two"]);
    await button(ada, "Rooms").click();
  },

  async "a deletion that is pressed offline and abandoned"({ ada, bob }) {
    await ada.context().setOffline(true);
    await ada.reload();
    // The cache may be half a second old, and so still have the badge for unread messages.
    await button(ada, /^Rooms/).click();
    await button(ada, "Delete team").click();
    await enter(ada, "Type “Acme” to confirm", "Acme");
    await ada.getByRole("dialog").getByText("You are offline, so nothing was changed").waitFor();
    await ada.context().setOffline(false);
    await ada.goto(ada.url().replace(/[^/]+$/, "general"));
    await enter(ada, "Message", "Still here");
    await endsWith(bob, ["Still here"]);
    await button(ada, /^Rooms/).click();
  },

  async "deleting a team"({ ada, bob }) {
    assert.equal(await button(bob, "Delete team").count(), 0);
    await button(ada, "Delete team").click();
    await enter(ada, "Type “Acme” to confirm", "Acme");
    await bob.getByText("This team was deleted").waitFor();
    await link(bob, "Back to all teams").click();
    for (const page of [ada, bob]) await page.getByText("There are no teams yet").waitFor();
  },

  async "scrolling back through a seeded history"({ bob, port, task }) {
    // The whole 50,000 take several seconds, so on one runtime only.
    const [count, ...args] = task === "team" ? [50_000] : [1000, "1000"];
    await run([Deno.execPath(), "task", "team:seed", ...args], { cwd: ROOT, env: { PORT: `${port}` } });
    await link(bob, /Sample team/).click();
    await button(bob, "Join team").click();
    await endsWith(bob, [`Lunch? (${count})`]);
    assert.equal((await texts(bob)).length, 50);
    await bob.getByRole("region", { name: "Messages" }).evaluate((list) =>
      list.scrollTop = -list.scrollHeight
    );
    await becomes(async () => (await texts(bob))[0], `The build is green again. (${count - 99})`);
    const { y } = await bob.getByText(`(${count - 49})`).boundingBox();
    assert.ok(y > 0 && y < 300, `The reader's place moved to ${y}`);
  },

  async "an offline reload after scrolling back, and logging out"({ bob }) {
    const last = (await texts(bob)).slice(-50);
    await until(() => bob.evaluate(isCached, "_last:100"));
    await bob.context().setOffline(true);
    await bob.reload();
    await becomes(() => texts(bob), last);
    await enter(bob, "Message", "Caught up");
    await bob.context().setOffline(false);
    await becomes(() => bob.locator("[data-pending=false] p").allTextContents(), [
      ...last.slice(1),
      "Caught up",
    ]);
    await link(bob, "All teams").click();
    await button(bob, "Log out").click();
    await becomes(() => bob.evaluate(isCached, "Lunch?"), false);
  },
};

/** Runs in the page: whether any of its IndexedDB holds this text. */
async function isCached(text) {
  const done = (request) => new Promise((resolve) => request.onsuccess = () => resolve(request.result));
  let kept = "";
  for (const { name } of await indexedDB.databases()) {
    const database = await done(indexedDB.open(name));
    for (const table of database.objectStoreNames) {
      kept += JSON.stringify(await done(database.transaction(table).objectStore(table).getAll()));
    }
    database.close();
  }
  return kept.includes(text);
}

if (haveBrowser()) {
  const profile = useBrowser();
  for (const task of ["team", "team:cloudflare"]) {
    Deno.test(`two users play through the starter [${task}]`, async (t) => {
      const [port, model, data] = [reservePort(), mockModel(), await Deno.makeTempDir()];
      const assistant = { ASSISTANT_URL: model.url, ASSISTANT_MODEL: "mock", ASSISTANT_KEY: "key" };
      const env = { PORT: `${port}`, DATA_DIR: data, ...assistant };
      const process = new Child([Deno.execPath(), "task", task], { cwd: ROOT, env });
      await using scene = new Scene({ process });
      scene.cleanups.push(() => Deno.remove(data, { recursive: true }), () => process.stop("SIGTERM"));
      await scene.play(async () => {
        const origin = `http://127.0.0.1:${port}`;
        const viewport = { width: 1100, height: 640 };
        const [dark, light] = [
          await profile(scene, { viewport, colorScheme: "dark" }),
          await profile(scene, { viewport }),
        ];
        await process.listening(port);
        const [ada, bob] = await Promise.all([dark.visit(origin), light.visit(origin)]);
        for (const [name, step] of Object.entries(STEPS)) {
          if (await t.step(name, () => step({ ada, bob, model, port, task }))) continue;
          await Promise.all([shoot(ada, "failed-ada"), shoot(bob, "failed-bob")]);
          assert.fail(`Stopped at: ${name}`);
        }
        if (task !== "team") return;
        const [address] = /http:\/\/127\.0\.0\.1:\d+\/inspector/.exec(process.output);
        assert.match(await (await fetch(address)).text(), /inspector/i);
        assert.doesNotMatch(await (await fetch(`${origin}/inspector`)).text(), /inspector/i);
      });
    });
  }
}
