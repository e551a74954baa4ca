// What the released client left in Chromium, or put in a page, is opened by today's after a deploy.
import assert from "node:assert/strict";
import { haveBrowser, useBrowser } from "../../harness/browser.ts";
import { servePages } from "../../harness/pages.ts";
import { Server } from "../../harness/servers.ts";
import { Scene } from "../../harness/suite.ts";
import { becomes, until } from "../../harness/wait.ts";
import * as released from "../built/7fb5c6c/client.js";

const RELEASE = "7fb5c6c";
const TEXT = "x".repeat(200_000);
const STORED = { items: ["old"], large: 1, mine: "hers", window: [2, 3] };
const CHANGED = { items: ["old", "new"], large: 2, mine: "changed", window: [3, 4] };

const pages = await servePages("tests/released/page.ts");
const profile = useBrowser();

/** Each test starts on the released server, and its `deploy` puts today's in that one's place. */
function acrossDeploy(name, body) {
  Deno.test(`${name} [deno]`, async () => {
    await using server = await Server.released(RELEASE, "deno", { origins: "*" }).start();
    await using scene = new Scene(server);
    const { host, hub } = scene;
    const network = await scene.proxy();
    const context = await profile(scene);
    const open = async (build, uses, user = "ada") => {
      const page = await context.visit(`${pages.origin}/${hub}`);
      const options = { url: network.url, hub, user, credentials: user };
      await page.evaluate((args) => start(...args), [build, uses, options]);
      return page;
    };
    const deploy = async () => {
      network.disconnect();
      await server.upgrade();
    };
    await host.dispatch("/set", { "/list": ["old"], "/any/large": { TEXT, n: 1 }, "/any/ada": "hers" });
    for (const n of [1, 2, 3]) await host.dispatch("/entry", { writer: "w", n });
    await scene.play(() => body({ ...scene, server, network, open, deploy }));
  });
}

const watch = (page) => page.evaluate(() => globalThis.watch());
const shows = (page, expected) => becomes(() => page.evaluate(() => shown()), expected);

/** The page goes online, and is sent what has changed but not the large text again. */
async function catchesUp(page, { host, network }) {
  await host.dispatch("/set", {
    "/list": ["old", "new"],
    "/any/large": { TEXT, n: 2 },
    "/any/ada": "changed",
  });
  await host.dispatch("/entry", { writer: "w", n: 4 });
  Object.assign(network, { offline: false, bytesDown: 0 });
  await shows(page, CHANGED);
  assert.ok(network.bytesDown < 20_000, `${network.bytesDown} bytes`);
}

async function leaveCache({ open }) {
  const page = await open("released", ["stores"]);
  await watch(page);
  await shows(page, STORED);
  await until(async () => {
    const stored = await page.evaluate(() => allStored());
    return ["hers", "/entries/all", "/any/large"].every((text) => stored.includes(text));
  });
  await page.close();
}

/** Leaves an action that ran and was not answered, and after it some that were never sent. */
async function leaveActions({ open, network, host }) {
  const page = await open("released", ["outbox"]);
  const dispatch = (...call) => page.evaluate((call) => void client.dispatch(...call).catch(() => {}), call);
  await page.evaluate(() => client.dispatch("/echo"));
  network.stall(["server"], network.downlinks);
  await dispatch("/append", "ran");
  await becomes(() => host.get("/list"), ["old", "ran"]);
  network.disconnect();
  await until(() => page.evaluate(() => client.state !== "open"));
  await dispatch("/append", "unsent");
  await dispatch("/misdeed", "own");
  await page.evaluate(() => void client.dispatch("/bytes", { file: new Uint8Array([7]) }).catch(() => {}));
  await dispatch("/append", "keyed", { idempotencyKey: "mine" });
  await page.close();
}

if (haveBrowser()) {
  acrossDeploy(`the actions that ${RELEASE} stored run once and in order, as their user`, async (scene) => {
    const { host, network, open, deploy } = scene;
    await leaveActions(scene);
    // A page that takes them up, and is closed too, leaves its marks beside them.
    await (await open("released", ["outbox"])).close();
    await deploy();
    network.offline = false;
    const bob = await open("today", ["outbox"], "bob");
    await bob.evaluate(() => client.dispatch("/echo"));
    assert.deepEqual(await host.get("/list"), ["old", "ran"]);

    const ada = await open("today", ["outbox"]);
    assert.equal(await ada.evaluate(() => client.dispatch("/append", "today")), 5);
    await becomes(() => ada.evaluate(() => settled), [
      ["/append", 2],
      ["/append", 3],
      ["/misdeed", "sold_out"],
      ["/bytes", [true, { file: new Uint8Array([7]) }]],
      ["/append", 4],
    ]);
    assert.equal(
      await ada.evaluate(() => client.dispatch("/append", "keyed", { idempotencyKey: "mine" })),
      4,
    );

    const next = await open("today", ["outbox"]);
    await next.evaluate(() => client.dispatch("/echo"));
    assert.deepEqual(await next.evaluate(() => settled), []);
    assert.deepEqual(await host.get("/list"), ["old", "ran", "unsent", "keyed", "today"]);
  });

  acrossDeploy(
    `a tab of ${RELEASE} that is still open and one of today's send an action once`,
    async (scene) => {
      const { host, network, open, deploy } = scene;
      await deploy();
      const old = await open("released", ["outbox"]);
      await old.evaluate(() => void (globalThis.sent = client.dispatch("/append", "shared")));
      const fresh = await open("today", ["outbox"]);
      network.offline = false;
      assert.equal(await old.evaluate(() => sent), 2);
      await fresh.evaluate(() => client.dispatch("/echo"));
      assert.deepEqual(await host.get("/list"), ["old", "shared"]);
    },
  );

  acrossDeploy(`the cache of ${RELEASE} shows offline, and then gets only the difference`, async (scene) => {
    await leaveCache(scene);
    await scene.deploy();
    const page = await scene.open("today", ["stores"]);
    await watch(page);
    await shows(page, STORED);
    await catchesUp(page, scene);
  });

  acrossDeploy(
    `the stored actions of ${RELEASE} show on its cache, and another user erases that`,
    async (scene) => {
      await leaveCache(scene);
      await leaveActions(scene);
      await scene.deploy();
      const page = await scene.open("today", ["stores", "outbox"]);
      await watch(page);
      await shows(page, { ...STORED, items: ["old", "ran?", "unsent?", "keyed?"] });
      await page.close();

      scene.network.offline = false;
      const bob = await scene.open("today", ["stores"], "bob");
      await watch(bob);
      await shows(bob, { ...STORED, items: ["old", "ran"], mine: null });
      await until(() => bob.evaluate(async () => !(await allStored()).includes("hers")));
    },
  );

  acrossDeploy(
    `a page that ${RELEASE} rendered shows its preload, and then gets only the difference`,
    async (scene) => {
      const { server, hub, open, deploy } = scene;
      const renderer = new released.Uplink({ url: server.url, hub, credentials: "ada" });
      const keys = ["/list", "/any/large", "/views/mine", ["/entries/all", { last: 2 }]];
      const json = released.embed(await released.preload(renderer, keys));
      renderer.close();
      pages.bodies.set(`/${hub}`, `<script type="application/json" id="preloaded">${json}</script>`);
      await deploy();
      const page = await open("today", ["preload"]);
      await watch(page);
      await shows(page, STORED);
      await catchesUp(page, scene);
    },
  );
}
