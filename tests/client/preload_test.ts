// Which client may start with a preload, and the options that the optional parts refuse.
import assert from "node:assert/strict";
import { createElement } from "react";
import { renderToString } from "react-dom/server";
import { Uplink } from "../../client.ts";
import { persistStores } from "../../client/persist.ts";
import { useEvent, useStore, useUplink } from "../../client/react.ts";
import { embed, preload, startWith } from "../../client/ssr.ts";
import { roundTrip, suite } from "../harness/suite.ts";
import { failsWith } from "../harness/wait.ts";
import { releasedServer } from "../released/releases.ts";

const { onEachRuntime, onDeno } = suite();
const released = suite({}, (runtime) => ({ entry: releasedServer("cb4b6e8", runtime) }));

const read = ({ server, hub }, options, keys = ["/ping"]) =>
  preload(new Uplink({ url: server.url, hub, ...options }), keys);

/** Whether a client that has not connected shows the preload. */
const startsWith = ({ server, hub }, preloaded, options) =>
  new Uplink({ url: server.url, hub, ...options, plugins: [startWith(preloaded)] }).get("/ping") !==
    undefined;

onEachRuntime("a preload is for the user and the hub that it was read for", async (scene) => {
  const preloaded = JSON.parse(embed(await read(scene, { credentials: 'a"da' })));
  const others = [{ user: "bob" }, { user: null }, { user: 'a"da', hub: `${scene.hub}-other` }];
  assert.deepEqual(others.map((options) => startsWith(scene, preloaded, options)), [false, false, false]);
  const own = [{ user: 'a"da' }, {}, { url: `/uplink?hub=${scene.hub}`, hub: undefined }];
  assert.deepEqual(own.map((options) => startsWith(scene, preloaded, options)), [true, true, true]);
  assert.equal((await read(scene, { user: "ada", credentials: "bob" })).user, "bob");
});

onDeno("what was read as a guest may start any user", async (scene) => {
  assert.ok(startsWith(scene, await read(scene), { user: "ada" }));
});

released.onDeno("on the released server, the reader's `user` says whose a preload is", async (scene) => {
  const preloaded = await read(scene, { user: "ada", credentials: "ada" });
  assert.deepEqual(["ada", "bob"].map((user) => startsWith(scene, preloaded, { user })), [true, false]);
  assert.ok(startsWith(scene, await read(scene, { credentials: "ada" }), { user: "ada" }));
});

onDeno("a preload is used up by the first client that connects, also in the released form", async (scene) => {
  const { epoch, stores } = await read(scene);
  for (const preloaded of [await read(scene), { epoch, stores }]) {
    assert.ok(startsWith(scene, preloaded));
    const first = scene.client({ plugins: [startWith(preloaded)] });
    assert.deepEqual(first.get("/ping"), { counter: 0 });
    await roundTrip(first);
    assert.deepEqual([preloaded, { ...preloaded }].map((again) => startsWith(scene, again)), [false, false]);
  }
});

onDeno("a server renders one preload often, but not for another user", async (scene) => {
  await scene.host.set("/users/ada", { name: "Lovelace" });
  const preloaded = await read(scene, { credentials: "ada" }, ["/users/ada"]);
  const Page = ({ user }) => {
    const client = useUplink({ url: "/uplink", hub: scene.hub, user, plugins: [startWith(preloaded)] });
    return useStore(client, "/users/ada")?.name ?? "nothing";
  };
  const render = (user) => renderToString(createElement(Page, { user }));
  assert.deepEqual(["ada", "bob", "ada"].map(render), ["Lovelace", "nothing", "Lovelace"]);
  // As for a part of the page that hydrates after another has connected.
  await roundTrip(scene.client({ credentials: "ada", plugins: [startWith(preloaded)] }));
  assert.equal(render("ada"), "Lovelace");
});

Deno.test("wrong options of the cache, a preload and the hooks are refused at the call", async () => {
  const url = "http://127.0.0.1:1/uplink";
  const client = new Uplink({ url });
  const hook = (use) => () => renderToString(createElement(() => void use()));
  const calls = {
    maxBytes: [NaN, "1 MB", -1, null].map((maxBytes) => () => persistStores({ maxBytes })),
    version: [NaN, {}].map((version) => () => persistStores({ version })),
    options: [() => persistStores(2), hook(() => useUplink(url))],
    preloaded: [undefined, "{}", Promise].map((given) => () => startWith(given)),
    epoch: [() => startWith(Promise.resolve())],
    stores: [() => startWith({ epoch: "", stores: [] })],
    keys: ["/ping", undefined].map((keys) => () => preload(client, keys)),
    plugins: [hook(() => useUplink({ url, plugins: persistStores() }))],
    select: [hook(() => useStore(client, "/ping", "counter"))],
    listener: [hook(() => useEvent(client, "/chat", {}))],
  };
  for (const [name, wrong] of Object.entries(calls)) {
    for (const call of wrong) {
      assert.match((await failsWith(call, "bad_request")).message, RegExp(`"${name}"`));
    }
  }
});
