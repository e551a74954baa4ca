// A subscription's identity, preloads and changes of user, against today's server and the released one.
import assert from "node:assert/strict";
import { Uplink } from "../../client.ts";
import { preload, startWith } from "../../client/ssr.ts";
import { follow, listen, roundTrip, suite } from "../harness/suite.ts";
import { becomes, failsWith, sleep, until } from "../harness/wait.ts";
import { releasedServer } from "../released/releases.ts";

const config = { hooks: true, limits: { subscriptions: 20 } };
const { onEachRuntime, everywhere } = suite(config);
const released = suite(config, (runtime) => ({ entry: releasedServer("cb4b6e8", runtime) }));

function withEachServer(name, body) {
  onEachRuntime(name, body);
  released.onDeno(`${name}, on the released server`, body);
}

/** A plugin that can hold back what the server sends, or rewrite it. */
function tap() {
  const tap = {
    sent: [],
    rewrite: (frame) => frame,
    hold: () => tap.held = [],
    holds: (text) => until(() => tap.held.some(({ frame }) => frame.includes(text))),
    async release() {
      for (; tap.held.length; await sleep(0)) tap.held.shift().deliver();
      tap.held = undefined;
    },
    transport: (next) => (name, events) => {
      const onFrame = (frame) => {
        const deliver = () => events.onFrame(tap.rewrite(frame));
        if (tap.held) tap.held.push({ frame, deliver });
        else deliver();
      };
      const link = next(name, { ...events, onFrame });
      return { ...link, send: (frame) => (tap.sent.push(frame), link.send(frame)) };
    },
  };
  return tap;
}

const both = (n) => ({ "/any/a": n, "/any/b": n });

withEachServer("an update for an old subscription does not land on a new one", async ({ client, host }) => {
  const line = tap();
  const ada = client({ plugins: [line] });
  const seen = [];
  const look = () => ada.get("/any/a") !== undefined && seen.push([ada.get("/any/a"), ada.get("/any/b")]);
  ada.subscribeTo("/any/b", look);
  const stop = ada.subscribeTo("/any/a", look);
  await roundTrip(ada);
  line.hold();
  await host.dispatch("/set", both(1));
  await line.holds("update");
  stop();
  await sleep(0);
  const atResolve = ada.dispatch("/set", both(2)).then(() => ada.get("/any/a"));
  await line.holds("reply");
  ada.subscribeTo("/any/a", look);
  await line.release();
  assert.notEqual(await atResolve, 1);
  await becomes(() => seen.at(-1), [2, 2]);
  assert.deepEqual(seen.filter(([a, b]) => a !== b), []);
});

withEachServer("nor does a refusal, or an event", async ({ client, host }) => {
  const line = tap();
  const ada = client({ credentials: "ada", plugins: [line] });
  await host.set("/members", ["ada"]);
  const stops = [ada.subscribeTo("/secret", () => {}), ada.listenTo("/whispers", () => {})];
  await roundTrip(ada);
  line.hold();
  await host.emit("/whispers", "old");
  await host.set("/members", []);
  await line.holds("forbidden");
  await host.set("/members", ["ada"]);
  stops.forEach((stop) => stop());
  await sleep(0);
  const again = Promise.all([follow(ada, "/secret"), listen(ada, "/whispers")]);
  await line.release();
  const [secret, whispers] = await again;
  await ada.dispatch("/emit", ["/whispers", "new"]);
  assert.deepEqual([secret, secret.errors, whispers, whispers.errors], [["hidden"], [], ["new"], []]);
  assert.deepEqual(ada.saw("error"), []);
});

withEachServer("a patch that does not fit holds its commit back until a snapshot", async ({ client }) => {
  const line = tap();
  const ada = client({ plugins: [line] });
  const big = (n) => ({ n, text: "x".repeat(500) });
  await ada.dispatch("/set", { "/any/a": big(0), "/any/b": 0 });
  const seen = [];
  for (const key of ["/any/a", "/any/b"]) {
    ada.subscribeTo(key, () => seen.push(`${ada.get("/any/a").n} ${ada.get("/any/b")}`));
  }
  await roundTrip(ada);
  seen.length = 0;
  line.rewrite = (frame) => frame.replace('"path":"/n"', '"path":"/no/such"');
  await ada.dispatch("/set", { "/any/a": big(1), "/any/b": 1 });
  assert.deepEqual(seen, ["1 1", "1 1"]);
  assert.ok(line.sent.some((frame) => frame.includes('"subscribeTo","key":"/any/a"')));
});

withEachServer("what is released in a turn leaves room for what is subscribed in it", async ({ client }) => {
  const ada = client();
  const open = (page) => Array.from({ length: 15 }, (_, i) => ada.subscribeTo(`/any/${page}-${i}`, () => {}));
  const first = open(1);
  await roundTrip(ada);
  first.forEach((stop) => stop());
  const second = open(2);
  await roundTrip(ada);
  open(3);
  second.forEach((stop) => stop());
  await roundTrip(ada);
  assert.deepEqual([ada.saw("error"), ada.get("/any/2-0"), ada.get("/any/3-14")], [[], undefined, null]);
});

withEachServer("a preload is one commit, beside a writer that never rests", async (scene) => {
  const writer = scene.client();
  let writing = true;
  const written = (async () => {
    for (let n = 0; writing; n++) await writer.dispatch("/set", both(n));
  })();
  const reader = new Uplink({ url: scene.server.url, hub: scene.hub });
  try {
    for (let i = 0; i < 12; i++) {
      const { stores } = await preload(reader, ["/any/a", "/any/b"]);
      assert.equal(stores["/any/a"].value, stores["/any/b"].value);
    }
  } finally {
    writing = false;
    await written;
  }
  await failsWith(preload(reader, ["/any/a", "/secret"]), "forbidden");
  await failsWith(preload(reader, ["/any/a", "/nowhere"]), "not_found");
});

withEachServer("a preloaded store keeps up until its subscriber has come and gone", async (scene) => {
  const reader = new Uplink({ url: scene.server.url, hub: scene.hub, credentials: "ada" });
  const preloaded = await preload(reader, ["/any/a", "/any/b", "/users/ada"]);
  const guest = scene.client({ plugins: [startWith(preloaded)] });
  await guest.dispatch("/set", both(1));
  assert.deepEqual([guest.get("/any/a"), guest.get("/users/ada"), guest.saw("error")], [1, undefined, []]);
  const seen = [];
  guest.subscribeTo("/any/b", (value) => seen.push(value))();
  await roundTrip(guest);
  assert.deepEqual([seen, guest.get("/any/b")], [[1], undefined]);
});

withEachServer("a client that is logged out keeps no copy", async ({ client, host }) => {
  const ada = client({ credentials: "ada" });
  await follow(ada, "/users/ada");
  await host.disconnect({ user: "ada" });
  await until(() => ada.state === "closed");
  const later = await follow(ada, "/users/ada");
  assert.deepEqual([ada.get("/users/ada"), later, later.errors], [undefined, [], ["disconnected"]]);
});

withEachServer("reauthenticate keeps the same user's session, with new rights", async ({ client, host }) => {
  let role = "admin";
  const ada = client({ credentials: () => ({ id: "ada", role }) });
  const admin = await follow(ada, "/admin");
  const { sessionId } = ada;
  const pending = ada.dispatch("/gated", "kept");
  role = "member";
  await ada.reauthenticate();
  assert.deepEqual([ada.sessionId, admin.errors, ada.get("/admin")], [sessionId, ["forbidden"], undefined]);
  await host.set("/any/gate", true);
  await pending;
  assert.deepEqual([await host.get("/list"), ada.saw("close")], [["connect ada new", "kept"], []]);
});

everywhere("reauthenticate gives another user a new session, and no action crosses", async (scene) => {
  const headers = { "X-User": "ada" };
  const viaHeader = scene.transport !== "sse";
  const page = scene.client(viaHeader ? { request: { headers } } : { credentials: () => headers["X-User"] });
  const [own, ping] = await Promise.all([follow(page, "/users/ada"), follow(page, "/ping")]);
  const { sessionId } = page;
  const sent = failsWith(page.dispatch("/gated", "sent"), "outcome_unknown");
  headers["X-User"] = "bob";
  const changed = page.reauthenticate();
  const optimistic = { "/ping": (ping) => void ping.counter++ };
  const unsent = failsWith(page.dispatch("/ping", null, { optimistic }), "unauthorized");
  await Promise.all([changed, sent, unsent]);
  assert.deepEqual([own.errors, page.get("/users/ada"), ping.at(-1)], [["forbidden"], undefined, {
    counter: 0,
  }]);
  const { user, session } = await page.dispatch("/whoami/x");
  assert.deepEqual([user, session === sessionId, await scene.host.get("/ping")], ["bob", false, {
    counter: 0,
  }]);
});

onEachRuntime("reauthenticate rejects when it fails, and never hangs", async ({ client, proxy }) => {
  const network = await proxy();
  let name = "ada";
  const ada = client({ url: network.url, credentials: () => name });
  await ada.reauthenticate();
  network.disconnect();
  await failsWith(ada.reauthenticate(), "network");
  network.offline = false;
  await follow(ada, "/users/ada");
  name = "intruder";
  await failsWith(ada.reauthenticate(), "unauthorized");
  await failsWith(ada.reauthenticate(), "unauthorized");
  assert.deepEqual([ada.state, ada.get("/users/ada")], ["closed", undefined]);
});
