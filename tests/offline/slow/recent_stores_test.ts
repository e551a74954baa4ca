// The cache keeps what a page has shown, within its size. In Chromium's IndexedDB.
import assert from "node:assert/strict";
import { Uplink } from "../../../client.ts";
import { preload } from "../../../client/ssr.ts";
import { haveBrowser, useBrowser } from "../../harness/browser.ts";
import { servePages } from "../../harness/pages.ts";
import { suite } from "../../harness/suite.ts";
import { becomes, until } from "../../harness/wait.ts";
import { releasedServer } from "../../released/releases.ts";

const { origin } = await servePages("tests/offline/fixture/rooms_cached_page.ts");
const profile = useBrowser();
const { onEachRuntime, onDeno } = suite({ origins: "*" });
const narrow = suite({ origins: "*", limits: { subscriptions: 4, subscribedItems: 5 } });
const released = suite({ origins: "*" }, (runtime) => ({ entry: releasedServer("cb4b6e8", runtime) }));

const INBOX = "/inbox/ada";

/** A tab, with a network of its own. It shares its storage with `sibling`. */
async function openTab(scene, sibling) {
  const network = await scene.proxy();
  const context = sibling?.context ?? await profile(scene);
  const page = await context.visit(origin);
  const url = sibling?.url ?? network.url;
  const call = (name) => (...args) =>
    page.evaluate(([name, args]) => globalThis[name](...args), [name, args]);
  const tab = {
    context,
    page,
    url,
    network,
    start: (options) => call("start")({ url, hub: scene.hub, user: "ada", credentials: "ada", ...options }),
    enter: call("enter"),
    leave: call("leave"),
    onDisk: call("onDisk"),
    shown: (key) => page.evaluate((key) => rooms.get(key).values, key),
    shows: (key, value) => becomes(async () => (await tab.shown(key)).at(-1), value),
    state: (state) => becomes(() => page.evaluate(() => client.state), state),
    keys: async () => (await tab.onDisk()).map((text) => JSON.parse(text)[0]).sort(),
    saved: (text) => until(async () => (await tab.onDisk()).join().includes(text)),
    async read(key, last) {
      await tab.enter(key, last);
      await until(async () => (await tab.shown(key)).length);
      await tab.leave(key);
    },
    async reloadOffline(options) {
      (sibling ?? tab).network.disconnect();
      await page.reload();
      await tab.start(options);
    },
  };
  return tab;
}

if (haveBrowser()) {
  const staysCurrent = async (scene) => {
    const tab = await openTab(scene);
    const commit = (n) =>
      scene.host.dispatch("/set", { "/any/room": `room ${n}`, "/any/badge": `badge ${n}` });
    await commit(1);
    await tab.start();
    await tab.enter("/any/badge");
    await tab.read("/any/room");
    await commit(2);
    await tab.saved("badge 2");
    tab.network.disconnect();
    await tab.enter("/any/room");
    assert.deepEqual(await tab.shown("/any/room"), ["room 2"]);
    for (let reloads = 0; reloads < 2; reloads++) {
      await tab.reloadOffline();
      await tab.read("/any/room");
      await tab.enter("/any/room");
      await tab.shows("/any/room", "room 2");
    }
  };
  const name = "a store that was left shows offline and after reloads, in the same commit as the rest";
  onEachRuntime(name, staysCurrent);
  released.onDeno(`${name}, on the released server`, staysCurrent);

  onEachRuntime(
    "a list shows offline after sending and leaving at once, with what is pending",
    async (scene) => {
      const tab = await openTab(scene);
      const send = (text) =>
        tab.page.evaluate((text) => {
          client.dispatch("/post/ada", { text }, { optimistic: pending(text) }).catch(() => {});
          leave("/inbox/ada");
        }, text);
      await scene.host.dispatch("/post/ada", { text: "one" });
      await tab.start();
      await tab.enter(INBOX, 10);
      await tab.shows(INBOX, ["one"]);
      await send("two");
      await tab.saved("two");
      await until(() => tab.page.evaluate(() => localStorage.length === 0));
      tab.network.disconnect();
      await tab.enter(INBOX, 10);
      await send("three");
      await tab.enter(INBOX, 10);
      assert.deepEqual(await tab.shown(INBOX), [["one", "two", "three (pending)"]]);
      await tab.reloadOffline();
      await tab.enter(INBOX, 10);
      await tab.shows(INBOX, ["one", "two", "three (pending)"]);
      tab.network.offline = false;
      await tab.shows(INBOX, ["one", "two", "three"]);
    },
  );

  onDeno("a window that has grown is kept in its first and its last size", async (scene) => {
    const tab = await openTab(scene);
    for (const text of "abcde") await scene.host.dispatch("/post/ada", { text });
    await tab.start();
    await tab.enter(INBOX, 1);
    await tab.shows(INBOX, ["e"]);
    await tab.page.evaluate(async (key) => {
      for (let i = 0; i < 3; i++) await rooms.get(key).window.loadMore();
    }, INBOX);
    await tab.leave(INBOX);
    await scene.host.dispatch("/post/ada", { text: "newest" });
    await tab.saved("newest");
    assert.deepEqual(await tab.keys(), [`/_last:1${INBOX}`, `/_last:4${INBOX}`]);
    tab.network.disconnect();
    await tab.enter(INBOX, 1);
    await tab.shows(INBOX, ["newest"]);
  });

  onDeno("the page's next client has what the last one had yet to write", async (scene) => {
    const tab = await openTab(scene);
    await scene.host.dispatch("/set", { "/any/a": "a", "/any/b": "b" });
    await tab.start();
    await tab.read("/any/a");
    await tab.read("/any/b");
    await tab.start({ credentials: "stuck" });
    await tab.enter("/any/b");
    await tab.shows("/any/b", "b");
  });

  onDeno(
    "over maxBytes the least recently used goes, and one that is too large goes alone",
    async (scene) => {
      const tab = await openTab(scene);
      const text = "é".repeat(500);
      await scene.host.dispatch("/set", { "/any/a": text, "/any/b": text, "/any/c": text });
      await scene.host.set("/any/huge", text.repeat(3));
      await tab.start({ cache: { maxBytes: 2500 } });
      for (const key of ["/any/a", "/any/b", "/any/a", "/any/huge", "/any/c"]) await tab.read(key);
      await becomes(tab.keys, ["/any/a", "/any/c"]);
      const held = () => tab.page.evaluate(() => ["a", "b", "huge"].filter((id) => client.get(`/any/${id}`)));
      await becomes(held, ["a"]);
    },
  );

  onDeno("maxBytes is for all hubs together, and a hub that made room is cached again", async (scene) => {
    const tab = await openTab(scene);
    const cache = { maxBytes: 2500 };
    const hubs = async () => (await tab.onDisk()).map((text) => /"value":"(\w)/.exec(text)[1]).sort();
    for (const id of "abc") {
      const hub = `${scene.hub}-${id}`;
      await scene.client({ hub }).dispatch("/set", { "/any/text": id.repeat(1000) });
      await tab.start({ hub, cache });
      await tab.read("/any/text");
      await tab.saved(id.repeat(1000));
    }
    assert.deepEqual(await hubs(), ["b", "c"]);
    await tab.start({ hub: `${scene.hub}-a`, cache });
    await tab.enter("/any/text");
    await becomes(hubs, ["a", "c"]);
  });

  onDeno("of a thousand stores that were left, the last hundred stay subscribed", async (scene) => {
    const tab = await openTab(scene);
    await tab.page.clock.install();
    await tab.start();
    await tab.page.evaluate(async () => {
      const keys = Array.from({ length: 1000 }, (_, i) => `/any/${i}`);
      keys.forEach((key) => enter(key));
      await client.dispatch("/echo");
      keys.forEach((key) => leave(key));
    });
    await becomes(async () => (await tab.keys()).length, 1000);
    await tab.page.clock.fastForward(11_000);
    await becomes(tab.keys, Array.from({ length: 100 }, (_, i) => `/any/${900 + i}`));
  });

  narrow.onEachRuntime("kept stores give way to the page's own stores and listeners", async (scene) => {
    const tab = await openTab(scene);
    await tab.start();
    for (const id of "abcd") await tab.read(`/any/${id}`);
    await tab.page.evaluate(() => {
      for (const id of "xyz") enter(`/any/${id}`);
      client.listenTo("/chat", (text) => globalThis.heard = text, (error) => errors.push(error.code));
    });
    for (const id of "xyz") await tab.shows(`/any/${id}`, null);
    await until(async () => (await scene.host.emit("/chat", "hello"),
      tab.page.evaluate(() => globalThis.heard))
    );
    await tab.enter("/any/fifth");
    await becomes(() => tab.page.evaluate(() => errors), ["/any/fifth too_many_subscriptions"]);
  });

  narrow.onEachRuntime("kept windows give way to the page's own, also after a reload", async (scene) => {
    const tab = await openTab(scene);
    for (const text of "abcdef") await scene.host.dispatch("/post/ada", { text });
    await tab.start();
    for (const last of [2, 3, 4]) await tab.read(INBOX, last);
    await until(async () => (await tab.keys()).includes(`/_last:4${INBOX}`));
    await tab.page.reload();
    await tab.start();
    await tab.state("open");
    await tab.enter(INBOX, 5);
    await tab.shows(INBOX, [..."bcdef"]);
    await tab.enter(INBOX, 6);
    await becomes(() => tab.page.evaluate(() => errors), [`${INBOX} too_many_subscriptions`]);
  });

  onDeno("two tabs in other rooms leave both in the cache", async (scene) => {
    const first = await openTab(scene);
    const second = await openTab(scene, first);
    await scene.host.dispatch("/set", { "/any/a": "a", "/any/b": "b" });
    for (const tab of [first, second]) await tab.start({ tabs: true });
    await first.read("/any/a");
    await first.saved("/any/a");
    await second.read("/any/b");
    await becomes(first.keys, ["/any/a", "/any/b"]);
    // The first has heard of nothing since, and must not put its own commit back as it goes.
    await first.page.evaluate(() => client.close());
    await second.reloadOffline();
    for (const id of "ab") {
      await second.enter(`/any/${id}`);
      await second.shows(`/any/${id}`, id);
    }
  });

  onDeno("a tab that is still open does not write back what a log-out has erased", async (scene) => {
    const first = await openTab(scene);
    const second = await openTab(scene, first);
    await first.start();
    await first.enter("/users/ada");
    await first.saved("/users/ada");
    await second.start({ hub: `${scene.hub}-lobby`, user: null, credentials: undefined });
    await becomes(second.keys, []);
    await scene.host.set("/users/ada", { name: "Lovelace" });
    await first.shows("/users/ada", { name: "Lovelace" });
    await first.page.evaluate(() => client.close());
    assert.deepEqual(
      await first.page.evaluate(() => withRows((rows) => rows.getAllKeys())).then((keys) =>
        keys.filter((key) => key.length > 1 && key[1] !== "null")
      ),
      [],
    );
  });

  onDeno("a store that was left is erased when its guard closes, and all with its hub", async (scene) => {
    const tab = await openTab(scene);
    await scene.host.set("/members", ["ada"]);
    await tab.start();
    for (const key of ["/secret", "/ping"]) await tab.read(key);
    await becomes(tab.keys, ["/ping", "/secret"]);
    tab.network.disconnect();
    await scene.host.set("/members", []);
    tab.network.offline = false;
    await becomes(tab.keys, ["/ping"]);
    assert.equal(await tab.page.evaluate(() => client.get("/secret")), undefined);
    await scene.host.destroy();
    await becomes(tab.keys, []);
  });

  onDeno("a page with a preload keeps what earlier pages have seen", async (scene) => {
    const tab = await openTab(scene);
    await tab.start();
    await tab.read("/any/a");
    await tab.saved("/any/a");
    await tab.page.reload();
    const preloaded = await preload(new Uplink({ url: scene.server.url, hub: scene.hub }), ["/ping"]);
    await tab.start({ preloaded });
    await becomes(tab.keys, ["/any/a", "/ping"]);
  });

  onDeno("a room that is opened and written to just after a save is written at once", async (scene) => {
    const tab = await openTab(scene);
    await tab.page.clock.install();
    await tab.start();
    await tab.enter("/any/a");
    await tab.saved("/any/a");
    await tab.page.clock.pauseAt(Date.now() + 5000);
    await scene.host.set("/any/a", "starts the pause between saves");
    await tab.shows("/any/a", "starts the pause between saves");
    await tab.enter("/any/b");
    await tab.page.evaluate(() => client.dispatch("/set", { "/any/b": "sent" }));
    await tab.saved("sent");
  });

  onDeno("a tab that is refused does not end the caching of one that is not", async (scene) => {
    const tab = await openTab(scene);
    await tab.start();
    await tab.read("/any/a");
    await tab.saved("/any/a");
    const refused = await openTab(scene, tab);
    await refused.start({ credentials: "intruder" });
    await becomes(tab.keys, []);
    await scene.host.set("/any/a", "later");
    await tab.saved("later");
  });

  onDeno("hubs that are named in the address have a cache each", async (scene) => {
    const tab = await openTab(scene);
    const named = (hub) => ({ url: `${tab.url}?hub=${hub}`, hub: undefined });
    await tab.start(named(scene.hub));
    await tab.read("/any/a");
    await tab.saved("/any/a");
    await tab.reloadOffline(named(`${scene.hub}-other`));
    await tab.page.evaluate(() => client["~session"].endpoint.ready);
    await tab.enter("/any/a");
    assert.deepEqual(await tab.shown("/any/a"), []);
  });

  onDeno("a page that comes back offline with its old preload shows the newer cache", async (scene) => {
    const tab = await openTab(scene);
    const read = () => preload(new Uplink({ url: scene.server.url, hub: scene.hub }), ["/any/a"]);
    await scene.host.set("/any/a", "first");
    const old = await read();
    await tab.start({ preloaded: old });
    await tab.enter("/any/a");
    await scene.host.set("/any/a", "second");
    await tab.saved("second");
    await tab.reloadOffline({ preloaded: old });
    await tab.enter("/any/a");
    await tab.shows("/any/a", "second");

    await scene.host.set("/any/a", "third");
    await tab.reloadOffline({ preloaded: await read() });
    await tab.enter("/any/a");
    await tab.page.evaluate(() => client["~session"].endpoint.ready);
    assert.deepEqual(await tab.shown("/any/a"), ["third"]);
  });

  onDeno(
    "a page goes on when its database is deleted under it, and the next one caches again",
    async (scene) => {
      const tab = await openTab(scene);
      await tab.start();
      await tab.enter("/any/a");
      await tab.saved("/any/a");
      await tab.page.evaluate(() => answered(indexedDB.deleteDatabase("uplink-stores")));
      await scene.host.set("/any/a", "later");
      await tab.shows("/any/a", "later");
      await tab.page.reload();
      await tab.start();
      await tab.enter("/any/a");
      await tab.saved("later");
      assert.deepEqual(await tab.shown("/any/a"), ["later"]);
    },
  );

  onDeno("a cache in the released format opens whole, even over maxBytes", async (scene) => {
    const tab = await openTab(scene);
    tab.network.disconnect();
    await tab.page.evaluate((owner) =>
      withRows((rows) => {
        const keys = Array.from({ length: 150 }, (_, i) => `/any/${i}`);
        for (const key of keys) rows.put(JSON.stringify([key, { version: 1, value: key }]), [...owner, key]);
        return rows.put({ format: 1, version: 1, epoch: "old", keys, stamp: "0" }, owner);
      }), [tab.url, '"ada"', scene.hub]);
    await tab.start({ cache: { maxBytes: 1000 } });
    for (const key of ["/any/0", "/any/149", "/any/0"]) await tab.read(key);
    assert.equal((await tab.keys()).length, 150);
    await tab.enter("/any/7");
    tab.network.offline = false;
    await tab.shows("/any/7", null);
    await until(async () => (await tab.onDisk()).join("").length <= 1000);
    assert.ok((await tab.keys()).includes("/any/7"));
  });

  onDeno("a graceful shutdown erases nothing, even for a client that does not reconnect", async (scene) => {
    const tab = await openTab(scene);
    await scene.host.set("/any/a", "kept");
    await tab.start({ reconnect: false });
    await tab.enter("/any/a");
    await tab.saved("kept");
    await scene.server.process.stop("SIGTERM");
    await tab.state("closed");
    await scene.server.start();
    await tab.reloadOffline();
    await tab.enter("/any/a");
    await tab.shows("/any/a", "kept");
  });
}
