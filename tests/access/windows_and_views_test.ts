// The cases of access_test.ts that are the same for a window and a view. Each test checks both.
import assert from "node:assert/strict";
import { open } from "../harness/lists.ts";
import { follow, suite } from "../harness/suite.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";

const { everywhere, onEachRuntime } = suite({ origins: ["https://friend.example"] });

const KEYS = ["/_last:5/inbox/ada", "/views/inbox/ada"];
const PATHS = ["/inbox/ada", "/views/inbox/ada"];
const HANDSHAKE = { type: "handshake", stores: Object.fromEntries(KEYS.map((key) => [key, null])) };

const post = (host, text, id = "ada") => host.dispatch(`/post/${id}`, { text });
const both = (expected) => [expected, expected];

/** Resolves to a function that gives, for the window and the view, its error's code or else its texts. */
async function watch(client, id = "ada") {
  const [window, view] = await Promise.all([
    open(client, `/inbox/${id}`, { last: 5 }),
    follow(client, `/views/inbox/${id}`),
  ]);
  const texts = (items) => items.map(({ value }) => value.text);
  return () => [window.errors[0] ?? texts(window.page.items), view.errors[0] ?? texts(view.at(-1))];
}

/** The status, and whether the body has the private text. */
const outcome = async (response) => [response.status, /private/.test(await response.text())];
const getBoth = ({ request }, headers) =>
  Promise.all(PATHS.map(async (path) => outcome(await request(path, { headers }))));

everywhere("a refusal of a window or a view is final or retryable, and stores nothing", async (scene) => {
  const { client, host, runtime } = scene;
  assert.deepEqual((await watch(client({ credentials: "intruder" })))(), both("unauthorized"));
  assert.deepEqual(await getBoth(scene, { "X-User": "intruder" }), both([401, false]));
  const traces = runtime === "deno" ? "uplink_hubs WHERE hub = :hub" : "sqlite_master";
  assert.deepEqual(await host.sql(`SELECT * FROM ${traces}`), []);

  await post(host, "private");
  let attempts = 0;
  const early = client({ credentials: () => ++attempts < 3 ? "early" : "ada" });
  assert.deepEqual((await watch(early))(), both(["private"]));
  assert.equal(early.saw("error")[0][0].message, "Come back later");
});

onEachRuntime(
  "no window or view is sent after a refused handshake, or before any",
  async ({ wire, host }) => {
    await post(host, "private");
    const subscriptions = KEYS.map((key) => ({ type: "subscribeTo", key }));
    const [refused, rude] = [await wire(null), await wire(null)];
    refused.send([{ ...HANDSHAKE, guid: "g", credentials: "intruder" }, ...subscriptions]);
    rude.send(subscriptions);
    await until(() => refused.closed && rude.closed);
    assert.deepEqual(
      [refused, rude].map(({ messages }) => messages.map(({ type }) => type)),
      both(["close"]),
    );
  },
);

everywhere("a window and a view go by cookies and credentials of any shape", async (scene) => {
  await post(scene.host, "private");
  await post(scene.host, "accented", "é");
  const byCookie = (user) => scene.client({ request: { headers: { Cookie: `user=${user}` } } });
  assert.deepEqual((await watch(byCookie("ada")))(), both(["private"]));
  assert.deepEqual((await watch(byCookie("bob")))(), both("forbidden"));
  assert.deepEqual((await watch(scene.client({ credentials: { id: "é" } }), "é"))(), both(["accented"]));
  const encoded = encodeURIComponent('{"id":"ada"}');
  for (
    const headers of [{ Cookie: "user=ada" }, { Authorization: "Bearer ada" }, {
      "Uplink-Credentials": encoded,
    }]
  ) {
    assert.deepEqual(await getBoth(scene, headers), both([200, true]));
  }
});

onEachRuntime("a guess at a link's id reaches no window or view", async ({ request, host }) => {
  await post(host, "private");
  const { id } = await (await request("/_poll", { body: "\n0" })).json();
  const guess = (id[0] === "0" ? "1" : "0") + id.slice(1);
  const send = async (link, message) =>
    outcome(await request("/_send", { body: `${link}\n${JSON.stringify(message)}` }));
  assert.deepEqual(await send(id, { ...HANDSHAKE, guid: "g", credentials: "ada" }), [204, false]);
  assert.deepEqual(await outcome(await request("/_poll", { body: `${guess}\n1` })), [410, false]);
  for (const key of KEYS) assert.deepEqual(await send(guess, { type: "unsubscribeFrom", key }), [410, false]);

  await post(host, "later");
  const frames = [];
  await until(async () => {
    const response = await request("/_poll", { body: `${id}\n${1 + frames.length}` });
    frames.push(...(await response.text()).split("\n"));
    return frames.join().match(/later/g)?.length === KEYS.length;
  });
});

onEachRuntime("a window or a view is not cached, and its ETag opens nothing", async ({ request, host }) => {
  await post(host, "private");
  for (const path of PATHS) {
    const response = await request(path, { headers: { "X-User": "ada" } });
    assert.deepEqual(await outcome(response), [200, true]);
    assert.match(response.headers.get("Cache-Control"), /no-store/);
    const headers = { "X-User": "bob", "If-None-Match": response.headers.get("ETag") };
    assert.deepEqual(await outcome(await request(path, { headers })), [403, false]);
  }
});

onEachRuntime("no other spelling makes a second list or view", async ({ client, host }) => {
  const ids = ["é", "%C3%A9", "%c3%a9"];
  for (const id of ids) await post(host, id, id);
  for (const id of ids) assert.deepEqual((await watch(client({ credentials: "é" }), id))(), both(ids));
});

onEachRuntime("renewed credentials are judged anew for a window and a view", async ({ wire, host }) => {
  const ada = await wire({ ...HANDSHAKE, credentials: "ada" });
  await becomes(() => ada.all("update").length, 2);
  ada.send({ type: "renew", credentials: { id: "ada", role: "suspended" } });
  await becomes(() => ada.all("error").map(({ error }) => error.code), both("forbidden"));
  await post(host, "private");
  ada.send({ type: "dispatch", id: 1, action: "/echo" });
  await ada.next("reply");
  assert.doesNotMatch(ada.frames.join(), /private/);
});

everywhere("a pending action never reaches a list or a view as another user", async (scene) => {
  let user = "ada";
  const network = await scene.proxy();
  const shared = scene.client({ url: network.url, credentials: () => user });
  const seen = await watch(shared);
  network.disconnect();
  await until(() => shared.state !== "open");
  const item = { text: "guess" };
  const queued = shared.dispatch("/post/ada", item, {
    optimistic: {
      "/inbox/ada": (list) => list.append(item),
      "/views/inbox/ada": (items) => items.push({ value: item }),
    },
  });
  assert.deepEqual(seen(), both(["guess"]));
  user = "bob";
  network.offline = false;
  await failsWith(queued, "unauthorized");
  await until(() => seen().every((shown) => typeof shown === "string"));
  assert.deepEqual((await watch(scene.client({ credentials: "ada" })))(), both([]));
});

everywhere("a window and a view outlive a disconnect with a retry, and no other", async (scene) => {
  const network = await scene.proxy();
  const [ada, away] = [{}, { url: network.url }].map((options) =>
    scene.client({ credentials: "ada", ...options })
  );
  const [seen, seenAway] = await Promise.all([watch(ada), watch(away)]);
  await scene.host.disconnect({ session: ada.sessionId }, { retry: true });
  await post(scene.host, "between");
  await becomes(() => [ada.saw("open").length, seen()], [2, both(["between"])]);
  network.disconnect();
  await scene.host.disconnect({ user: "ada" });
  network.offline = false;
  await becomes(() => [seen(), seenAway()], both(both("disconnected")));
});

onEachRuntime(
  "a guard's UplinkError reaches a window or a view, and any other only onError",
  async (scene) => {
    const socket = await scene.wire();
    for (const id of ["own", "bug"]) {
      socket.send(KEYS.map((key) => ({ type: "subscribeTo", key: key.replace("ada", id) })));
    }
    await becomes(() => socket.all("error").map(({ error }) => [error.code, error.details]), [
      ...both(["moved", { to: "ada" }]),
      ...both(["internal", undefined]),
    ]);
    assert.doesNotMatch(socket.frames.join(), /secret/);
    for (const path of PATHS) {
      const response = await scene.request(path.replace("ada", "bug"));
      assert.deepEqual([response.status, /secret/.test(await response.text())], [500, false]);
    }
    const errors = await scene.host.observed("errors");
    assert.deepEqual(errors.map(({ message }) => /a secret/.test(message)), Array(4).fill(true));
  },
);

onEachRuntime("a window and a view show only what a schema let through", async ({ client }) => {
  const ada = client({ credentials: "ada" });
  const seen = await watch(ada);
  const { details } = await failsWith(post(ada, 1), "invalid");
  assert.deepEqual([details.map(({ path }) => path), seen()], [[["text"]], both([])]);
  await post(ada, " trimmed ");
  assert.deepEqual(seen(), both(["trimmed"]));
});

everywhere("origins are checked on every way to a window or a view", async (scene) => {
  await post(scene.host, "private");
  const from = (Origin) => ({ Origin, Cookie: "user=ada" });
  for (const origin of [scene.server.origin, "https://friend.example"]) {
    const headers = from(origin);
    assert.deepEqual((await watch(scene.client({ request: { headers } })))(), both(["private"]));
    assert.deepEqual(await getBoth(scene, headers), both([200, true]));
    assert.deepEqual(await outcome(await scene.request("/_read", { headers, body: KEYS })), [200, true]);
  }
  for (const headers of ["https://friend.example.evil.example", "null"].map(from)) {
    assert.deepEqual((await watch(scene.client({ request: { headers } })))(), both("forbidden"));
    assert.deepEqual(await getBoth(scene, headers), both([403, false]));
    assert.deepEqual(await outcome(await scene.request("/_read", { headers, body: KEYS })), [403, false]);
  }
});
