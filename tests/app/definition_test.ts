import assert from "node:assert/strict";
import { defineUplink } from "../../mod.ts";
import { createUplink } from "../../server/deno/mod.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { failsWith } from "../harness/wait.ts";

const initial = 0;
const base = defineUplink({ hubs: ["lobby", "team-:id"] }).store("/base", { initial });

const MISTAKES = [
  [() => defineUplink().store("/a", { initial }).store("/a", { initial }), /twice. Remove or rename/],
  [() => defineUplink().event("/a/:id").event("/a/:name"), /twice/],
  [() => defineUplink({ hubs: ["a", "a"] }), /twice/],
  [() => defineUplink().action("/_send", () => {}), /reserved.*Rename/],
  [() => defineUplink().store("ping", { initial }), /Start it with "\/"/],
  [() => defineUplink().store("/a//b", { initial }), /no segment empty/],
  [() => defineUplink().store("/a/*", { initial }), /\/users\/:id/],
  [() => defineUplink().store("/:id/:id", { initial }), /param twice/],
  [() => defineUplink().store("/a", {}), /initial: null/],
  [() => defineUplink().action("/a", async () => {}), /synchronous.*prepare/],
  [() => defineUplink().action("/a", { input: {} }), /Pass a function/],
  [() => defineUplink().action("/a", { input: {} }, () => {}), /Standard Schema/],
  [() => defineUplink().event("/a", { read: async () => {} }), /synchronous/],
  [() => defineUplink().onConnect(async () => {}), /synchronous/],
  [() => defineUplink({ origins: ["example.com/"] }), /https:\/\/example.com/],
  [() => defineUplink({ limits: { size: 1 } }), /Use one of: messageBytes/],
  [() => defineUplink({ limits: { depth: -1 } }), /above 0/],
  [() => defineUplink().use(async () => {}), /synchronous/],
  [() => defineUplink().store("/a", { initial, version: 2 }), /Add migrate/],
  [() => defineUplink().store("/a", { initial, migrate: () => 0 }), /Add version: 2/],
  [() => defineUplink().store("/a", { initial, version: "2", migrate: () => 0 }), /whole number/],
  [() => defineUplink().store("/a", { initial, version: 2, migrate: async () => await 0 }), /synchronous/],
  [() => base.part().store("/base", { initial }), /"\/base" is declared twice. Remove or rename/],
  [() => base.merge(base.part().event("/a/:x"), base.part().event("/a/:y")), /twice. Remove or rename/],
  [() => base.part({ hubs: ["room-:id"] }), /"room-:id".*Add it to the hubs of defineUplink/],
  [() => base.part({ hubs: [":any"] }), /Add it to the hubs/],
  [() => base.part({ hubs: ["team-1"] }).part({ hubs: ["lobby"] }), /hubs of the part/],
  [() => base.part({ hubs: [] }), /Leave it out/],
  [() => base.merge(defineUplink()), /not a part of this app.*base.part\(\)/],
  [() => base.merge(base), /the app itself.*base.part\(\)/],
  [() => createUplink(defineUplink(), {}), /needs a dataDir/],
];

Deno.test("a bad definition fails with a message that says the fix", async () => {
  for (const [define, fix] of MISTAKES) {
    assert.match((await failsWith(define, "bad_definition")).message, fix);
  }
  await failsWith(() => defineUplink().store("/a", { initial: new Date() }), "not_json");
});

Deno.test("update takes a returned value only where that must be meant", async () => {
  const app = defineUplink({ onError() {} }).store("/count", { initial }).store("/list", {
    initial: [1, 2, 3],
  })
    .store("/object", { initial: { a: [{ n: 1 }] } })
    .action("/spread", (tx) => tx.update("/object", (object) => ({ ...object, b: 2 })))
    .action("/count", ({ update }) => update("/count", (n) => n + 1))
    .action("/filter", (tx) => tx.update("/list", (list) => list.filter((n) => n > 1)))
    .action("/splice", (tx) => tx.update("/list", (list) => list.splice(0, 1)));
  const uplink = createUplink(app, { dataDir: ":memory:" });
  const hub = uplink.hub();
  assert.deepEqual([await hub.dispatch("/count"), await hub.dispatch("/count")], [1, 2]);
  assert.deepEqual(await hub.dispatch("/spread"), { a: [{ n: 1 }], b: 2 });
  assert.match((await failsWith(hub.dispatch("/filter"), "bad_definition")).message, /tx.set/);
  assert.deepEqual(await hub.dispatch("/splice"), [2, 3]);
  await uplink.close();
  await failsWith(hub.get("/count"), "unavailable");
});

Deno.test("an exact name wins over a pattern, and only declared hubs exist", async () => {
  const app = defineUplink({ hubs: ["board-:id"] }).store("/:any", { initial: "any" }).store("/me", {
    initial: "me",
  });
  const uplink = createUplink(app, { dataDir: ":memory:" });
  const hub = uplink.hub("board-1");
  assert.deepEqual([await hub.get("/me"), await hub.get("/you")], ["me", "any"]);
  for (const key of ["/_socket", "/%5Fsocket"]) await failsWith(hub.get(key), "not_found");
  for (const name of ["default", "board-", "board-a/b"]) {
    await failsWith(uplink.hub(name).stats(), "not_found");
  }
  await uplink.close();
});

Deno.test("declaring changes an app in place, while part and merge leave it as it was", async () => {
  const app = defineUplink();
  app.store("/count", { initial });
  app.onConnect((tx) => tx.update("/count", (n) => n + 1));
  app.use(() => ({ from: "base" }));
  const part = app.part().use(() => ({ own: true })).action("/part", (tx) => tx.var)
    .onConnect((tx) => tx.update("/count", (n) => n + 10));
  const [left, right] = ["/left", "/right"].map((name) => part.part().action(name, () => name));
  const merged = app.merge(left, right);
  app.action("/later", (tx) => tx.var);

  await using alone = testUplink(app);
  assert.deepEqual(await alone.connect().dispatch("/later"), { from: "base" });
  await failsWith(alone.hub().dispatch("/part"), "not_found");
  assert.equal(await alone.hub().get("/count"), 1);

  await using whole = testUplink(merged);
  assert.deepEqual(await whole.connect().dispatch("/part"), { from: "base", own: true });
  assert.equal(await whole.hub().dispatch("/right"), "/right");
  assert.equal(await whole.hub().get("/count"), 11, "a hook that parts share runs once");
});

Deno.test("a guard or a prepare that is a method has its options as `this`", async () => {
  const guarded = {
    initial,
    owner: "ada",
    read({ user }) {
      return user?.id === this.owner;
    },
  };
  const priced = {
    price: 3,
    prepare() {
      return this.price;
    },
  };
  const app = defineUplink({ authenticate: ({ credentials }) => ({ id: credentials }) })
    .store("/guarded", guarded)
    .action("/priced", priced, (_tx, _input, price) => price);
  const uplink = createUplink(app, { dataDir: ":memory:" });
  const response = await uplink.routes.request("/guarded", { headers: { Authorization: "Bearer ada" } });
  assert.deepEqual([await response.json(), await uplink.hub().dispatch("/priced")], [initial, 3]);
  await uplink.close();
});

Deno.test("a hub that the app does not allow is refused with the fix", async () => {
  await using test = testUplink(defineUplink({ hubs: ["book-:id"] }).store("/title", { initial: "" }));
  assert.throws(() => test.connect({}), { code: "not_found", message: /add \?hub=/ });
  assert.throws(() => test.connect({ hub: "books" }), { message: /one of the app's hubs/ });
});
