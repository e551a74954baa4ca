// The cases of access_test.ts, for lists. windows_and_views_test.ts has the rest.
import assert from "node:assert/strict";
import { preload } from "../../client/ssr.ts";
import { listsEntry, open, SMALL_LIMITS, tap } from "../harness/lists.ts";
import { follow, roundTrip, suite } from "../harness/suite.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";

const { everywhere, onEachRuntime } = suite(SMALL_LIMITS, listsEntry);

const members = (host, ...steps) => host.dispatch("/in", { "/members": steps });

everywhere("guards hold for windows, GET and preloading, however the key is spelled", async (scene) => {
  const { host, client, server, hub } = scene;
  await host.dispatch("/in", { "/inbox/ada": [["append", "private"]] });
  const [ada, bob, guest] = ["ada", "bob", undefined].map((credentials) => client({ credentials }));
  const get = async (path, user) => {
    const response = await fetch(`${server.url}${path}?hub=${hub}&last=5`, {
      headers: { Authorization: `Bearer ${user}` },
    });
    return [response.status, (await response.text()).includes("private")];
  };
  for (const key of ["/inbox/ada", "/inbox/%61da", "/%69nbox/ada"]) {
    assert.deepEqual((await open(ada, key, { last: 5 })).values(), ["private"]);
    for (const other of [bob, guest]) {
      assert.deepEqual((await open(other, key, { last: 5 })).errors, ["forbidden"]);
    }
    const answers = await Promise.all(["ada", "bob", "stranger"].map((user) => get(key, user)));
    assert.deepEqual(answers, [[200, true], [403, false], [401, false]]);
    await failsWith(preload(bob, [[key, { last: 5 }]]), "forbidden");
  }
  assert.deepEqual(await get("/_last:5/inbox/ada", "bob").then(([, leaked]) => leaked), false);
  assert.deepEqual((await follow(ada, "/inbox/ada")).errors, ["not_found"]);
  assert.deepEqual((await open(guest, "/broken", { last: 1 })).errors, ["internal"]);
});

onEachRuntime("no spelling of a window's key slips past its guard", async ({ host, wire }) => {
  await host.dispatch("/in", { "/inbox/ada": [["append", "private"]] });
  const keys = [
    "/inbox/%61da",
    "/inbox/ada/",
    "/inbox/bob/../ada",
    "/inbox/ada\t[]",
    "/inbox/ada\t{",
    "/inbox/ada\t[1]",
  ]
    .concat("/_last:1/inbox/ada", `/inbox/bob\t["${"x".repeat(2000)}"]`).map((key) => `/_last:05${key}`);
  const bob = await wire({ credentials: "bob", stores: Object.fromEntries(keys.map((key) => [key, 0])) });
  await becomes(() => bob.all("error").length, keys.length);
  assert.deepEqual(bob.all("update"), []);
});

onEachRuntime(
  "a refused handshake, or another user's guid, gets nothing of a window",
  async ({ host, wire }) => {
    await host.dispatch("/in", { "/inbox/ada": [["append", "private"]], "/items": [["append", "private"]] });
    const stranger = await wire({ credentials: "stranger", stores: { "/_last:5/items": null } });
    const ada = await wire({ credentials: "ada", stores: { "/_last:5/inbox/ada": null } });
    await ada.next("update");
    const bob = await wire({ credentials: "bob", guid: ada.guid });
    await bob.next("handshake-ack");
    await host.dispatch("/in", { "/inbox/ada": [["append", "private"]] });
    bob.send({ type: "dispatch", id: 1, action: "/echo" });
    await Promise.all([bob.next("reply"), until(() => stranger.closed && ada.all("update").length === 2)]);
    assert.doesNotMatch([...bob.frames, ...stranger.frames].join(), /private/);
  },
);

everywhere("a member who is removed gets no later item, live or on resume", async (scene) => {
  const frames = [];
  const network = await scene.proxy();
  await members(scene.host, ["set", "ada", 1], ["set", "bob", 1], ["set", "cyd", 1]);
  const [ada, bob, cyd] = [{}, { url: network.url }, { plugins: [] }].map((options, i) =>
    scene.client({ credentials: ["ada", "bob", "cyd"][i], plugins: [tap(frames)], ...options })
  );
  const windows = await Promise.all([ada, bob, cyd].map((client) => open(client, "/secrets", { last: 5 })));
  network.disconnect();
  await scene.host.dispatch("/in", {
    "/members": [["delete", "ada"], ["delete", "bob"]],
    "/secrets": [["append", "later"]],
  });
  network.offline = false;
  await becomes(() => windows.map((window) => [window.errors, window.values()]), [
    [["forbidden"], undefined],
    [["forbidden"], undefined],
    [[], ["later"]],
  ]);
  assert.doesNotMatch(frames.join(), /later/);
  await failsWith(windows[0].loadMore(), "forbidden");
});

onEachRuntime(
  "a guard runs again for the store, range, count or clear that it rests on",
  async ({ host, client }) => {
    await members(host, ["set", "bob", 1], ["set", "cyd", 1]);
    const cyd = client({ credentials: "cyd" });
    const ended = [];
    cyd.listenTo("/small", () => {}, () => ended.push("count"));
    cyd.subscribeTo("/podium", () => {}, () => ended.push("range"));
    for (const key of ["/gated", "/secrets"]) {
      (await open(cyd, key, { last: 1 })).subscribe(() => {}, () => ended.push(key));
    }
    const after = async (change) => (await change, await roundTrip(cyd), ended.splice(0));
    assert.deepEqual(await after(members(host, ["set", "dan", 1])), ["count"]);
    assert.deepEqual(await after(members(host, ["set", "ada", 1])), ["range"]);
    assert.deepEqual(await after(host.set("/open", false)), ["/gated"]);
    assert.deepEqual(await after(members(host, ["clear"])), ["/secrets"]);
  },
);

onEachRuntime(
  "whoever is admitted in a batch sees nothing that the batch removed",
  async ({ host, wire }) => {
    const padding = "p".repeat(500);
    await host.dispatch("/in", {
      "/secrets": [["set", "a", { text: padding }]],
      "/members": [["set", "bob", 1]],
    });
    const key = "/_last:5/secrets";
    const bob = await wire({ credentials: "bob", stores: { [key]: null } });
    await bob.next("update");
    const ada = await wire({ credentials: "ada" });
    const { cursor } = await ada.next("handshake-ack");
    const act = (id, params) => ({ type: "dispatch", id, action: "/in", params });
    for (const [i, version] of [cursor, (await bob.next("update")).version].entries()) {
      ada.send([
        act(3 * i + 1, { "/secrets": [["type", "a", "hidden"]] }),
        act(3 * i + 2, { "/secrets": [["cut", "a", padding + i]], "/members": [["set", "ada", 1]] }),
        { type: "subscribeTo", key, version },
      ]);
      await until(() => ada.all("update").length > i);
      ada.send(act(3 * i + 3, { "/members": [["delete", "ada"]] }));
      await until(() => ada.all("error").length > i);
    }
    assert.match(bob.frames.join(), /hidden/);
    assert.doesNotMatch(ada.frames.join(), /hidden/);
  },
);

everywhere("a window ends with its reader's role, user or session", async ({ client, host }) => {
  let credentials = { id: "ada", role: "staff" };
  const ada = client({ credentials: () => credentials });
  await host.dispatch("/in", { "/inbox/ada": [["append", "private"]] });
  const [staff, inbox] = await Promise.all(
    ["/staff", "/inbox/ada"].map((key) => open(ada, key, { last: 5 })),
  );
  credentials = { id: "ada" };
  await ada.reauthenticate();
  await becomes(() => [staff.errors, inbox.values()], [["forbidden"], ["private"]]);
  credentials = { id: "bob" };
  await ada.reauthenticate();
  await becomes(() => [inbox.errors, inbox.page], [["forbidden"], undefined]);

  const items = await open(ada, "/items", { last: 5 });
  await host.disconnect({ user: "bob" });
  await becomes(() => [items.errors, items.page], [["disconnected"], undefined]);
});

onEachRuntime("a client that does not renew loses its windows", async ({ client }) => {
  const window = await open(
    client({ credentials: { id: "cyd", expiresAt: Date.now() + 500 }, reconnect: false }),
    "/items",
    { last: 5 },
  );
  await becomes(() => [window.errors, window.page], [["expired"], undefined]);
});
