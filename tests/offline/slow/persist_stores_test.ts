// The stores' cache in Chromium's IndexedDB.
import assert from "node:assert/strict";
import { bundle } from "../../../scripts/bundle.ts";
import { haveBrowser, useBrowser } from "../../harness/browser.ts";
import { suite } from "../../harness/suite.ts";
import { becomes, until } from "../../harness/wait.ts";

const script = await bundle("tests/offline/fixture/cached_page.ts");
const pages = Deno.serve(
  { hostname: "127.0.0.1", port: 0, onListen() {} },
  ({ url }) =>
    url.endsWith("/page.js")
      ? new Response(script, {
        headers: { "Content-Type": "text/javascript", "Access-Control-Allow-Origin": "*" },
      })
      : new Response('<link rel="icon" href="data:,"><script type="module" src="/page.js"></script>', {
        headers: {
          "Content-Type": "text/html",
          // A sandbox has an origin of its own, which the browser denies all storage.
          ...url.endsWith("/sandbox") && { "Content-Security-Policy": "sandbox allow-scripts" },
        },
      }),
);
pages.unref();

const origin = `http://127.0.0.1:${pages.addr.port}`;
const profile = useBrowser();
const { onEachRuntime, onDeno } = suite({ origins: "*" });

async function visit(scene, path = "") {
  const network = await scene.proxy();
  const context = await profile(scene);
  const page = await context.visit(origin + path);
  const start = (keys, user = "ada", credentials = user, on = page) =>
    on.evaluate(([options, keys]) => globalThis.start(options, keys), [
      { url: network.url, hub: scene.hub, user, credentials },
      keys,
    ]);
  const shows = (key, value) => becomes(() => page.evaluate((key) => client.get(key), key), value);
  const onDisk = (on = page) => on.evaluate(() => globalThis.onDisk());
  const saved = (text) => until(async () => (await onDisk()).includes(text));
  const erased = (text) => until(async () => !(await onDisk()).includes(text));
  return { network, context, page, start, shows, onDisk, saved, erased };
}

if (haveBrowser()) {
  onEachRuntime(
    "an offline reload shows the last commit, and then gets only the difference",
    async (scene) => {
      const { network, page, start, shows, saved } = await visit(scene);
      const text = "x".repeat(200_000);
      const commit = (n) => scene.host.dispatch("/set", { "/any/a": { text, n }, "/any/b": { text, n } });
      await commit(1);
      await start(["/any/a", "/any/b"]);
      await shows("/any/a", { text, n: 1 });
      await page.evaluate(() => {
        client.dispatch("/gated", 1, { optimistic: { "/any/a": (a) => void (a.hope = true) } }).catch(
          () => {},
        );
      });
      await commit(2);
      await saved('"n":2');

      network.disconnect();
      await page.reload();
      await commit(3);
      await start(["/any/a"]);
      await shows("/any/a", { text, n: 2 });
      await shows("/any/b", { text, n: 2 });
      Object.assign(network, { offline: false, bytesDown: 0 });
      await shows("/any/a", { text, n: 3 });
      assert.deepEqual(await page.evaluate(() => [seen.map(({ n }) => n), client.get("/any/b").n]), [
        [2, 3],
        3,
      ]);
      assert.ok(network.bytesDown < 20_000, `${network.bytesDown} bytes`);
    },
  );

  onDeno("a page of another version is not shown the older shapes", async (scene) => {
    const { page, start, saved } = await visit(scene);
    await scene.host.set("/any/a", "old shape");
    await start(["/any/a"]);
    await saved("old shape");
    await page.reload();
    await scene.host.set("/any/a", "new shape");
    const options = { url: scene.server.url, hub: scene.hub, user: "ada", credentials: "ada", version: 2 };
    await page.evaluate((options) => globalThis.start(options, ["/any/a"]), options);
    await saved("new shape");
    assert.deepEqual(await page.evaluate(() => seen), ["new shape"]);
  });

  onDeno("two tabs with other stores leave one whole commit", async (scene) => {
    const { context, page, start, shows, onDisk, saved } = await visit(scene);
    const other = await context.visit(origin);
    await start(["/any/a", "/any/b"]);
    await start(["/any/b", "/any/c"], "ada", "ada", other);
    for (let n = 1; n <= 5; n++) {
      await scene.host.dispatch("/set", { "/any/a": `v${n}`, "/any/b": `v${n}`, "/any/c": `v${n}` });
      await shows("/any/a", `v${n}`);
      assert.ok(new Set((await onDisk(page)).match(/"v\d"/g)).size <= 1);
    }
    await saved("v5");
  });

  onDeno("it is erased when a store or the user is refused, or the user changes", async (scene) => {
    const { host } = scene;
    const { network, page, start, shows, saved, erased } = await visit(scene);
    await host.dispatch("/set", { "/members": ["ada"], "/users/ada": { name: "Lovelace" } });
    await start(["/secret", "/users/ada"]);
    await saved("hidden");
    await host.set("/members", []);
    await erased("hidden");
    await saved("Lovelace");
    await host.disconnect({ user: "ada" });
    await erased("Lovelace");

    for (const [user, credentials] of [["ada", "bob"], ["bob", "bob"]]) {
      await page.reload();
      await start(["/users/ada"]);
      await saved("Lovelace");
      await page.reload();
      // The page knows of its new user without the server.
      if (user === "bob") network.disconnect();
      await start(["/users/ada"], user, credentials);
      await erased("Lovelace");
      await shows("/users/ada", undefined);
    }
    assert.deepEqual(await page.evaluate(() => seen), []);
  });

  onDeno("a full storage costs only the cache, and leaves no older commit", async (scene) => {
    const { context, page, start, shows, saved, erased } = await visit(scene);
    const devtools = await context.newCDPSession(page);
    await devtools.send("Storage.overrideQuotaForOrigin", { origin, quotaSize: 100_000 });
    await scene.host.set("/any/a", "small");
    await start(["/any/a"]);
    await saved("small");
    const large = Array.from({ length: 20_000 }, () => crypto.randomUUID()).join("");
    await scene.host.set("/any/a", large);
    await shows("/any/a", large);
    await becomes(() => page.evaluate(() => globalThis.onDisk()), "");
    await devtools.send("Storage.overrideQuotaForOrigin", { origin });
    await scene.host.set("/any/a", "fits again");
    await saved("fits again");
    await erased(large);
  });

  onDeno("a denied storage costs only the cache", async (scene) => {
    const { page, start, shows } = await visit(scene, "/sandbox");
    await assert.rejects(page.evaluate(() => indexedDB.open("any")), /SecurityError/);
    await start(["/ping"]);
    await page.evaluate(() => client.dispatch("/ping"));
    await shows("/ping", { counter: 1 });
    await page.evaluate(() => client.close());
  });
}
