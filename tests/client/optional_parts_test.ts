// Optimistic updates, preloading, streams and the stored outbox.
import assert from "node:assert/strict";
import { Uplink } from "../../client.ts";
import { persistOutbox } from "../../client/persist.ts";
import { embed, preload, startWith } from "../../client/ssr.ts";
import { watch } from "../../client/streams.ts";
import { shareAcrossTabs } from "../../client/tabs/mod.ts";
import { MemoryStorage } from "../harness/memory_storage.ts";
import { follow, roundTrip, suite } from "../harness/suite.ts";
import { becomes, failsWith, sleep, until } from "../harness/wait.ts";

const { everywhere, onDeno } = suite();

const countUp = { optimistic: { "/ping": (ping) => ping.counter++ } };
const append = (item) => ({ optimistic: { "/list": (list) => list.push(item) } });

everywhere(
  "an optimistic change shows at once, rides on patches, and gives way",
  async ({ client, host }) => {
    const ada = client();
    const seen = await follow(ada, "/list");
    const done = ada.dispatch("/gated", "mine", append("mine"));
    assert.deepEqual(ada.get("/list"), ["mine"]);
    await host.dispatch("/append", "theirs");
    await until(() => seen.length === 3);
    await host.set("/any/gate", true);
    await done;
    assert.deepEqual(seen, [[], ["mine"], ["theirs", "mine"], ["theirs", "mine"]].slice(0, seen.length));
    await failsWith(ada.dispatch("/misdeed", "own", append("refused")), "sold_out");
    assert.deepEqual(seen.slice(-2), [["theirs", "mine", "refused"], ["theirs", "mine"]]);
  },
);

everywhere("it is not counted twice, even if the reply is lost", async ({ client, proxy, host }) => {
  const network = await proxy();
  const ada = client({ url: network.url });
  const seen = await follow(ada, "/ping");
  await Promise.all([1, 2, 3].map(() => ada.dispatch("/ping", null, countUp)));
  network.stall(["server"], network.downlinks);
  const done = ada.dispatch("/ping", null, countUp);
  await becomes(() => host.get("/ping"), { counter: 4 });
  network.cut();
  await done;
  assert.deepEqual([...new Set(seen.map(({ counter }) => counter))], [0, 1, 2, 3, 4]);
  assert.deepEqual(seen.map(({ counter }) => counter), seen.map(({ counter }) => counter).sort());
});

everywhere("preloaded stores are there at once, and are not downloaded again", async (scene) => {
  const { host, server, hub } = scene;
  const text = "</script><!-- \u2028" + "x".repeat(100_000);
  for (const key of ["/any/a", "/any/b"]) await host.set(key, { text, n: 1 });
  const embedded = embed(await preload(new Uplink({ url: server.url, hub }), ["/any/a", "/any/b"]));
  assert.doesNotMatch(embedded, /[<>\u2028]/);
  assert.equal((await host.stats()).connections, 0);
  await host.set("/any/a", { text, n: 2 });

  const network = await scene.proxy();
  const ada = scene.client({ url: network.url, plugins: [startWith(JSON.parse(embedded))] });
  assert.deepEqual(ada.get("/any/a"), { text, n: 1 });
  await follow(ada, "/any/a");
  await roundTrip(ada);
  const late = await follow(ada, "/any/b");
  await roundTrip(ada);
  assert.deepEqual([ada.get("/any/a").n, late.length, ada.saw("gap")], [2, 1, []]);
  assert.ok(network.bytesDown < 20_000);

  const elsewhere = scene.client({ hub: `${hub}-other`, plugins: [startWith(JSON.parse(embedded))] });
  await follow(elsewhere, "/any/a");
  await becomes(() => elsewhere.get("/any/a"), null);
});

everywhere("a store is a Svelte store and an async iterable", async ({ client }) => {
  const ada = client();
  const [svelte, looped] = [[], []];
  const stop = watch(ada, "/ping").subscribe((ping) => svelte.push(ping?.counter));
  assert.deepEqual(svelte, [undefined]);
  for await (const { counter } of watch(ada, "/ping")) {
    if (looped.push(counter) === 3) ada.close();
    else await ada.dispatch("/ping").then(() => ada.dispatch("/ping"));
  }
  stop();
  assert.deepEqual([svelte, looped], [[undefined, 0, 1, 2, 3, 4], [0, 2, 4]]);
  await failsWith(Array.fromAsync(watch(client(), "/secret")), "forbidden");
});

/** Leaves one action that has run unanswered, and one unsent, in a storage. */
async function abandonPage({ client, proxy, host }) {
  const network = await proxy();
  const storage = new MemoryStorage();
  const open = (credentials, user, options) =>
    client({ url: network.url, credentials, user, plugins: [persistOutbox({ storage, ...options })] });
  const page = open("ada", "ada");
  await roundTrip(page);
  network.stall(["server"], network.downlinks);
  page.dispatch("/append", "ran").catch(() => {});
  await becomes(() => host.get("/list"), ["ran"]);
  network.disconnect();
  await until(() => page.state !== "open");
  page.dispatch("/append", "unsent").catch(() => {});
  page.close();
  network.offline = false;
  return { storage, open };
}

everywhere("stored actions run once on the next page, and only as their user", async (scene) => {
  const { storage, open } = await abandonPage(scene);
  await roundTrip(open("bob", "bob"));
  const mistaken = open("bob", "ada");
  await until(() => mistaken.state === "closed");
  assert.deepEqual([await scene.host.get("/list"), storage.size], [["ran"], 2]);

  const results = [];
  const tabs = [open("ada", "ada", { onSettled: ({ result }) => results.push(result) }), open("ada", "ada")];
  await tabs[0].dispatch("/append", "new");
  await roundTrip(tabs[1]);
  assert.deepEqual([await scene.host.get("/list"), results, storage.size], [
    ["ran", "unsent", "new"],
    [1, 2],
    0,
  ]);
});

onDeno("a stored action that may have run too long ago is reported, not sent", async (scene) => {
  const { storage, open } = await abandonPage(scene);
  await sleep(1100);
  const outcomes = [];
  open("ada", "ada", {
    maxAge: 1000,
    onSettled: ({ result, error }) => outcomes.push(error?.code ?? result),
  });
  await becomes(() => [outcomes, storage.size], [["outcome_unknown", 2], 0]);
  await failsWith(() => open("ada", undefined), "bad_definition");
});

onDeno("stored actions outlast a client that gives up reconnecting", async ({ client, proxy }) => {
  const network = await proxy();
  network.offline = true;
  const storage = new MemoryStorage();
  const ada = client({
    url: network.url,
    user: null,
    reconnect: () => false,
    plugins: [persistOutbox({ storage })],
  });
  assert.equal((await failsWith(ada.dispatch("/ping"), "outcome_unknown")).details, "network");
  assert.equal(storage.size, 1);
  await failsWith(() => client({ plugins: [shareAcrossTabs()] }), "bad_definition");
});

onDeno("what an optimistic change returns by accident is ignored", async ({ client }) => {
  const ada = client();
  await ada.dispatch("/set", { "/any/x": { tags: ["a"] }, "/any/n": 1 });
  await Promise.all([follow(ada, "/any/x"), follow(ada, "/any/n")]);
  const done = ada.dispatch("/echo", 1, {
    optimistic: { "/any/x": (x) => x.tags = ["a"], "/any/n": (n) => n + 1 },
  });
  assert.deepEqual([ada.get("/any/x"), ada.get("/any/n")], [{ tags: ["a"] }, 2]);
  await done;
});

onDeno(
  "a store preloaded from another epoch is replaced, whenever it is subscribed",
  async ({ client, host }) => {
    await host.set("/any/x", "current");
    const preloaded = { epoch: "another", stores: { "/any/x": { version: 1, value: "old" } } };
    const transport = (next) => (name, events) => {
      const link = next(name, events);
      const send = (
        frame,
      ) => (link.send(frame), frame.includes("guid") && ada.subscribeTo("/any/x", () => {}));
      return { ...link, send };
    };
    const ada = client({ plugins: [startWith(preloaded), { transport }] });
    await becomes(() => ada.get("/any/x"), "current");
  },
);
