// What `useUplink` shows as rooms, users and tokens change. In Chromium, under StrictMode.
import assert from "node:assert/strict";
import { Uplink } from "../../../client.ts";
import { preload } from "../../../client/ssr.ts";
import { haveBrowser, useBrowser } from "../../harness/browser.ts";
import { servePages } from "../../harness/pages.ts";
import { suite } from "../../harness/suite.ts";
import { becomes } from "../../harness/wait.ts";

const { origin } = await servePages("tests/react/fixture/page.ts");
const profile = useBrowser();
const { onDeno } = suite({ origins: [origin] });

/** The page of ../fixture/rooms.ts. */
async function openRooms(scene) {
  const page = await (await profile(scene)).visit(origin);
  await page.clock.install();
  const url = scene.server.url;
  scene.cleanups.push(async () => assert.deepEqual(await page.evaluate(() => problems), []));
  return {
    page,
    show: (changes) => page.evaluate((all) => show(all), changes),
    open: (props) =>
      page.evaluate((props) => show({ reconnect: () => 50, ...props }), { url, hub: scene.hub, ...props }),
    shows: (text) => becomes(() => page.locator("#rooms").textContent(), text),
    /** What has been on the screen since this was last asked. */
    painted: async () => (await page.evaluate(() => painted.splice(0))).join("\n"),
    read: (credentials, keys) => preload(new Uplink({ url, hub: scene.hub, credentials }), keys),
  };
}

if (haveBrowser()) {
  onDeno(
    "a preload does not return after another room or a hidden Activity, and a new one shows",
    async (scene) => {
      const { host, hub } = scene;
      const { open, show, shows, painted, read } = await openRooms(scene);
      await host.set("/any/page", { title: "regretted" });
      const preloaded = await read(undefined, ["/any/page"]);
      await host.set("/any/page", { title: "deleted" });
      await open({ preloaded });
      await shows(`${hub}|deleted|guest|`);
      assert.match(await painted(), /regretted/);
      // Each `preloaded` that is passed to the page arrives as a new object.
      for (
        const [away, back] of [[{ hub: `${hub}-2` }, { hub, preloaded }], [{ hidden: true }, {
          hidden: false,
        }]]
      ) {
        await show(away);
        await show(back);
        await shows(`${hub}|deleted|guest|`);
        assert.doesNotMatch(await painted(), /regretted/);
      }
      await show({ hub: `${hub}-2` });
      await show({ hub, preloaded: await read(undefined, ["/any/page"]), credentials: "stuck" });
      await shows(`${hub}|deleted|guest|`);
    },
  );

  onDeno("a preload that comes while its client is running does not show later", async (scene) => {
    const { host, hub } = scene;
    const { open, show, shows, painted, read } = await openRooms(scene);
    await host.set("/any/page", { title: "regretted" });
    const preloaded = await read(undefined, ["/any/page"]);
    await host.set("/any/page", { title: "deleted" });
    await open({});
    await shows(`${hub}|deleted|guest|`);
    for (const change of [{ preloaded }, { hidden: true }, { hidden: false }]) await show(change);
    await shows(`${hub}|deleted|guest|`);
    assert.doesNotMatch(await painted(), /regretted/);
  });

  onDeno("the next user is not shown the last one's preload", async (scene) => {
    const { host, hub } = scene;
    const { open, show, shows, painted, read } = await openRooms(scene);
    await host.set("/any/page", { title: "as ada read it" });
    const preloaded = await read("ada", ["/any/page"]);
    await host.set("/any/page", { title: "now" });
    await open({ preloaded, user: "bob", credentials: "bob" });
    await shows(`${hub}|now|bob:|`);
    await show({ user: undefined, credentials: "eve" });
    await shows(`${hub}|now|guest|`);
    assert.doesNotMatch(await painted(), /ada/);
  });

  onDeno("a page that wakes with an old token waits ten seconds for a new one", async (scene) => {
    const { host, hub } = scene;
    const { page, open, show, shows, painted } = await openRooms(scene);
    const network = await scene.proxy();
    const wakeWithOldToken = async () => {
      const next = (code) =>
        page.evaluate(
          (code) => new Promise((done) => client.on("error", (error) => error.code === code && done())),
          code,
        );
      network.disconnect();
      await next("network");
      await show({ credentials: "intruder" });
      await next("network");
      await Promise.all([next("unauthorized"), page.evaluate(() => {}).then(() => network.offline = false)]);
    };
    await open({ url: network.url, user: "ada", credentials: "ada" });
    await shows(`${hub}||ada:|`);
    await wakeWithOldToken();
    await host.set("/any/page", { title: "since" });
    await show({ credentials: "ada" });
    await shows(`${hub}|since|ada:|`);
    assert.doesNotMatch(await painted(), /error/);

    await wakeWithOldToken();
    await page.clock.fastForward(10_000);
    await shows("error unauthorized");
  });
}
