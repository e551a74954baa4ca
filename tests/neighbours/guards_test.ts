// How often a guard runs, and that running it less often lets nobody read on.
import assert from "node:assert/strict";
import { defineUplink } from "../../mod.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { announceSeed, seededRandom } from "../harness/wait.ts";

const seed = announceSeed("guards");

function watch(test, id, key = "/doc") {
  const reader = {};
  reader.stop = test.connect({ user: { id } }).subscribeTo(key, () => {}, ({ code }) => reader.error = code);
  return reader;
}

Deno.test("a guard runs once for each user, and only when a part that it read has changed", async () => {
  let runs = [];
  const read = ({ user, get }) => (runs.push(user.id), get("/doc").members[user.id]?.role.endsWith("r"));
  const member = { role: "editor", seen: 0 };
  const initial = { text: "", members: { ada: member, "b/~": member } };
  await using test = testUplink(defineUplink().store("/doc", { initial, read }));
  const readers = ["ada", "ada", "ada", "b/~"].map((id) => watch(test, id));
  await test.advance(0);
  const runsAfter = async (change) => {
    const doc = await test.hub().get("/doc");
    change(doc);
    runs = [];
    await test.hub().set("/doc", doc);
    return runs;
  };
  assert.deepEqual(await runsAfter((doc) => doc.text = "typing"), []);
  assert.deepEqual(await runsAfter((doc) => doc.members.ada.seen++), []);
  assert.deepEqual(await runsAfter((doc) => doc.members.cy = member), []);
  readers[0].stop();
  assert.deepEqual(await runsAfter((doc) => doc.members.ada.role = "owner"), ["ada"]);
  // A refusal is confirmed by a second run.
  assert.deepEqual(await runsAfter((doc) => doc.members.ada.role = "none"), ["ada", "ada"]);
  assert.deepEqual(readers.map(({ error }) => error), [undefined, "forbidden", "forbidden", undefined]);
  assert.deepEqual(await runsAfter((doc) => delete doc.members["b/~"]), ["b/~", "b/~"]);
  assert.equal(readers[3].error, "forbidden");
});

Deno.test("a guard that searches an array of players does not run when they move", async () => {
  let runs = 0;
  const read = ({ user, get }) => (runs++, get("/doc").some(({ id }) => id === user.id));
  const app = defineUplink().store("/doc", { initial: [{ id: "ada", x: 0 }, { id: "bob", x: 0 }], read })
    .action("/move", (tx) => void tx.update("/doc", (players) => players.forEach((player) => player.x++)))
    .action("/drop", (tx) => void tx.update("/doc", (players) => void players.shift()));
  await using test = testUplink(app);
  const readers = ["ada", "bob"].map((id) => watch(test, id));
  await test.advance(0);
  runs = 0;
  await test.hub().dispatch("/move");
  assert.equal(runs, 0);
  await test.hub().dispatch("/drop");
  assert.deepEqual(readers.map(({ error }) => error), ["forbidden", undefined]);
});

/** Each gives a summary of what it has read. */
const WAYS_TO_READ = [
  (doc) => doc.a,
  (doc) => doc.a?.b?.[0],
  (doc) => doc.b?.length,
  (doc) => typeof doc.c,
  (doc) => "b" in Object(doc.a),
  (doc) => Object.hasOwn(Object(doc.c), "1"),
  (doc) => Object.keys(Object(doc.b)),
  (doc) => Object.entries(doc).map(([key, value]) => key + Array.isArray(value)),
  (doc) => ({ ...doc.a }.c),
  (doc) => Array.isArray(doc.a) && [doc.a.at(-1), doc.a.includes(1), doc.a.findIndex((item) => item?.a)],
  (doc) => Array.isArray(doc.b) && [...doc.b].map((item) => item?.b),
  (doc) => structuredClone(doc).c,
  (doc) => doc.wide.filter(({ a }) => a).length,
  (doc) => Object.values(doc.map).filter(({ a }) => a).length,
  (doc) => doc.constructor === Object && doc.toString(),
];

Deno.test("however a guard reads a store, it runs again when its result would differ", async () => {
  const random = seededRandom(seed);
  const someValue = (depth) => {
    if (depth === 0 || random() < 0.25) return random.pick([0, 1, null, "text", "texts"]);
    if (random() < 0.4) return Array.from({ length: random.below(4) }, () => someValue(depth - 1));
    return Object.fromEntries(Array.from({ length: 3 }, () => [random.pick("abc1"), someValue(depth - 1)]));
  };
  const mutate = (node) => {
    const key = Array.isArray(node) ? random.below(node.length + 1) : random.pick("abc1");
    if (typeof node[key] === "object" && node[key] && random() < 0.7) mutate(node[key]);
    else if (Array.isArray(node)) node.splice(key, random.below(2), ...random() < 0.6 ? [someValue(2)] : []);
    else if (random() < 0.2) delete node[key];
    else node[key] = someValue(3);
  };
  const summaries = [];
  const summarise = (way, doc) => JSON.stringify(WAYS_TO_READ[way](doc));
  const read = ({ params: { way }, get }) => (summaries[way] = summarise(way, get("/doc")), true);
  const wide = Array.from({ length: 100 }, () => ({ a: 0 }));
  const initial = { wide, map: { ...wide } };
  const app = defineUplink().store("/doc", { initial }).store("/guarded/:way", { initial: 0, read })
    .action("/mutate", (tx) => void tx.update("/doc", (doc) => void mutate(doc)))
    .action(
      "/widen",
      (tx) =>
        void tx.update("/doc", (doc) => void (doc[random.pick(["wide", "map"])][random.below(100)].a = 1)),
    )
    .action("/reset", (tx) => tx.delete("/doc"));
  await using test = testUplink(app);
  const readers = WAYS_TO_READ.map((_, way) => watch(test, "ada", `/guarded/${way}`));
  await test.advance(0);
  for (let step = 0; step < 1500; step++) {
    await test.hub().dispatch(step % 200 === 199 ? "/reset" : step % 20 === 0 ? "/widen" : "/mutate");
    const doc = await test.hub().get("/doc");
    assert.deepEqual(summaries, WAYS_TO_READ.map((_, way) => summarise(way, doc)), `step ${step}`);
  }
  assert.deepEqual(readers.filter(({ error }) => error), []);
});

Deno.test("a guard cannot change what it reads", async () => {
  const read = ({ get }) => get("/doc").inner.value = 1;
  await using test = testUplink(
    defineUplink({ onError() {} }).store("/doc", { initial: { inner: {} }, read }),
  );
  const reader = watch(test, "ada");
  await test.advance(0);
  assert.deepEqual([reader.error, await test.hub().get("/doc")], ["internal", { inner: {} }]);
});

for (const size of [3, 30, 65, 300]) {
  Deno.test(`a guard that compares ${size} players by identity decides as on plain values`, async () => {
    let runs = 0;
    const read = ({ user, get }) => {
      runs++;
      const players = Object.values(get("/doc").players);
      const banned = players.filter((player) => player.banned && player.id);
      return !banned.includes(Object.values(get("/doc").players).find(({ id }) => id === user.id));
    };
    const players = { ...Array.from({ length: size }, (_, i) => ({ id: `${i}`, banned: i % 2 === 0 })) };
    await using test = testUplink(defineUplink().store("/doc", { initial: { players, text: "" }, read }));
    const readers = ["0", "1", "2"].map((id) => watch(test, id));
    await test.advance(0);
    runs = 0;
    await test.hub().set("/doc", { players, text: "typing" });
    assert.deepEqual([readers.map(({ error }) => error), runs], [["forbidden", undefined, "forbidden"], 0]);
  });
}

Deno.test("a guard that refuses whatever it cannot clone still admits", async () => {
  const read = ({ get }) => {
    try {
      return structuredClone(get("/doc")).open;
    } catch {
      return false;
    }
  };
  await using test = testUplink(defineUplink().store("/doc", { initial: { open: true }, read }));
  const reader = watch(test, "ada");
  await test.advance(0);
  assert.equal(reader.error, undefined);
  await test.hub().set("/doc", { open: false });
  assert.equal(reader.error, "forbidden");
});
