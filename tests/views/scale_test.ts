// Views with many users, large values and little memory, in the test kit.
import assert from "node:assert/strict";
import { defineUplink } from "../../mod.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { failsWith } from "../harness/wait.ts";

function createApp(limits, runs) {
  return defineUplink({ limits })
    .store("/round", { initial: 0 })
    .store("/other", { initial: 0 })
    .store("/size", { initial: 1 })
    .view("/page", ({ user, get }) => {
      runs.push(user.id);
      get("/other");
      return { round: get("/round"), text: `${user.id} ${get("/round")} `.repeat(get("/size")) };
    });
}

/** Returns what each user was shown whenever `/round` changed. */
function seat(test, count) {
  return Array.from({ length: count }, (_, i) => {
    const client = test.connect({ user: { id: `u${i}` } });
    const seen = [];
    client.subscribeTo("/page", () => {});
    client.subscribeTo("/round", (round) => {
      const page = client.get("/page");
      seen.push([round, page.round, page.text.startsWith(`u${i} ${round} `)]);
    });
    return seen;
  });
}

Deno.test("views that are too large to encode at once still come in the commit of their cause", async () => {
  const runs = [];
  await using test = testUplink(createApp({}, runs));
  await test.hub().set("/size", 60_000);
  const users = seat(test, 30);
  await test.advance(0);
  await test.hub().set("/round", 1);
  assert.deepEqual(users, Array(30).fill([[0, 0, true], [1, 1, true]]));
  assert.equal(runs.length, 60);
});

Deno.test("views over the memory budget are let go of, and stay right", async () => {
  const runs = [];
  await using test = testUplink(createApp({ memoryBytes: 256 * 1024 }, runs));
  await test.hub().set("/size", 10_000);
  const users = seat(test, 20);
  await test.advance(0);
  runs.length = 0;
  // A read is served from a subscriber's value for as long as that is kept.
  for (let i = 0; i < 20; i++) await test.connect({ user: { id: `u${i}` } }).fetch("/page");
  assert.ok(runs.length >= 17, `${20 - runs.length} values of 50 kB were kept`);
  await test.hub().set("/other", 1);
  await test.hub().set("/round", 1);
  assert.deepEqual(users, Array(20).fill([[0, 0, true], [1, 1, true]]));
});

Deno.test("a view sees a store in its migrated shape", async () => {
  await using test = testUplink(defineUplink().store("/name", { initial: "" }));
  await test.hub().set("/name", "Ada");
  await test.restart(
    defineUplink()
      .store("/name", { initial: { first: "" }, version: 2, migrate: (first) => ({ first }) })
      .view("/first", ({ get }) => get("/name").first),
  );
  const seen = [];
  test.connect().subscribeTo("/first", (first) => seen.push(first));
  await test.advance(0);
  await test.hub().set("/name", { first: "Bob" });
  assert.deepEqual(seen, ["Ada", "Bob"]);
});

Deno.test("a view that is declared wrongly is refused with the fix", async () => {
  const mistakes = [
    [(app) => app.view("/v"), /Pass a function/],
    [(app) => app.view("/v", async () => await 1), /must be synchronous/],
    [(app) => app.view("/v", { initial: 0 }, () => 1), /stores nothing/],
    [(app) => app.store("/v", { initial: 0 }).view("/v", () => 1), /declared twice/],
  ];
  for (const [declare, fix] of mistakes) {
    assert.match((await failsWith(() => declare(defineUplink()), "bad_definition")).message, fix);
  }
});
