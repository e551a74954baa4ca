// A window that is subscribed to while no `list` has it open is sent its changes, and is not fetched whole.
import assert from "node:assert/strict";
import { Uplink } from "../../client.ts";
import { list } from "../../client/lists.ts";
import { preload, startWith } from "../../client/ssr.ts";
import { haveBrowser, useBrowser } from "../harness/browser.ts";
import { listsEntry, tap } from "../harness/lists.ts";
import { servePages } from "../harness/pages.ts";
import { roundTrip, suite } from "../harness/suite.ts";

const { onDeno } = suite({ origins: "*" }, listsEntry);

const RANGE = { last: 3 };

const append = ({ host }, ...values) => host.dispatch("/do", values.map((value) => ["append", value]));
const read = ({ server, hub }) => preload(new Uplink({ url: server.url, hub }), [["/items", RANGE]]);

/** Appends each value in a commit of its own. `sync` is a round trip of the client. */
async function appendEach(scene, values, sync) {
  for (const value of values) {
    await append(scene, value);
    // The second one waits for a snapshot that the first made the client ask for.
    await sync();
    await sync();
  }
}

function kindsOfUpdates(frames) {
  return frames.flatMap((frame) => JSON.parse(frame)).filter(({ type }) => type === "update")
    .map(({ diff }) => diff ? "diff" : "snapshot");
}

onDeno("a preloaded window takes diffs before the page opens it, and after", async (scene) => {
  await append(scene, "a", "b");
  const frames = [];
  const client = scene.client({ plugins: [startWith(await read(scene)), tap(frames)] });
  await roundTrip(client);
  await appendEach(scene, "cd", () => roundTrip(client));
  const window = list(client, "/items", RANGE);
  assert.deepEqual(window.page.items.map(({ value }) => value), [..."bcd"]);
  await appendEach(scene, "e", () => roundTrip(client));
  assert.deepEqual(window.page.items.map(({ value }) => value), [..."cde"]);
  assert.deepEqual(kindsOfUpdates(frames), ["diff", "diff", "diff"]);
});

onDeno("a preloaded window that has fallen behind catches up by a diff", async (scene) => {
  await append(scene, "a", "b");
  const preloaded = await read(scene);
  await append(scene, "c", "d");
  const frames = [];
  const client = scene.client({ plugins: [tap(frames), startWith(preloaded)] });
  await roundTrip(client);
  await roundTrip(client);
  assert.deepEqual(list(client, "/items", RANGE).page.items.map(({ value }) => value), [..."bcd"]);
  assert.deepEqual(kindsOfUpdates(frames), ["diff"]);
});

if (haveBrowser()) {
  const { origin } = await servePages("tests/client/cached_window_page.ts");
  const profile = useBrowser();

  const openTab = async (scene) => {
    const page = await (await profile(scene)).visit(origin);
    const sync = () => page.evaluate(() => client.dispatch("/echo"));
    return {
      page,
      sync,
      async start(options) {
        await page.evaluate((options) => start(options), {
          url: scene.server.url,
          hub: scene.hub,
          ...options,
        });
        await sync();
      },
      read: () => page.evaluate(() => readWindow()),
      updates: async () => kindsOfUpdates(await page.evaluate(() => received.splice(0))),
    };
  };

  onDeno("a cached window takes diffs after the page has left it, and after a reload", async (scene) => {
    await append(scene, "a", "b");
    const tab = await openTab(scene);
    await tab.start();
    await tab.read();
    await appendEach(scene, "c", tab.sync);
    assert.deepEqual(await tab.updates(), ["snapshot", "diff"]);
    // The next client's load waits behind this one's last write.
    await tab.page.evaluate(() => client.close());
    await tab.start();
    await tab.page.reload();
    await tab.start();
    await tab.updates();
    await appendEach(scene, "de", tab.sync);
    assert.deepEqual([await tab.read(), await tab.updates()], [[..."cde"], ["diff", "diff"]]);
  });

  for (const cacheFirst of [true, false]) {
    onDeno(
      `a preloaded window takes diffs with the cache listed ${cacheFirst ? "first" : "last"}`,
      async (scene) => {
        await append(scene, "a", "b");
        const tab = await openTab(scene);
        await tab.start({ preloaded: await read(scene), cacheFirst });
        await appendEach(scene, "cd", tab.sync);
        assert.deepEqual([await tab.read(), await tab.updates()], [[..."bcd"], ["diff", "diff"]]);
      },
    );
  }
}
