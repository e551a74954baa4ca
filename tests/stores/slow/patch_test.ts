import * as fc from "fast-check";
import jsonPatch from "fast-json-patch";
import assert from "node:assert/strict";
import { defineUplink } from "../../../mod.ts";
import { diff, sizeOf } from "../../../protocol/diff.ts";
import { applyPatch, share } from "../../../protocol/patch.ts";
import { createUplink } from "../../../server/deno/mod.ts";
import { announceSeed } from "../../harness/wait.ts";

const settings = { seed: announceSeed("patches"), numRuns: 2000 };
const viaJson = (value) => JSON.parse(JSON.stringify(value));

const KEYS = [
  "a",
  "b",
  "/",
  "~",
  "~0",
  "~1",
  "a/b",
  " ",
  "%",
  "%2F",
  "😀",
  "",
  "0",
  "-",
  "length",
  "constructor",
];

function jsonValues(keys) {
  return fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      // Long strings make a patch cheaper than the whole, so that both paths are taken.
      fc.constantFrom(null, true, 0, 1, -1.5, "", "é\ud800", "x".repeat(200), "y".repeat(200)),
      fc.array(tie("value"), { maxLength: 8 }),
      fc.array(fc.tuple(fc.constantFrom(...keys), tie("value")), { maxLength: 5 }).map(Object.fromEntries),
    ),
  })).value;
}

/** Pairs that are unrelated, and pairs of lists that share most of their items. */
function pairs(keys) {
  const value = jsonValues(keys);
  const edits = fc.array(fc.tuple(fc.nat(30), fc.nat(2), fc.array(value, { maxLength: 2 })), {
    maxLength: 5,
  });
  const related = fc.tuple(fc.array(value, { maxLength: 30, size: "max" }), edits, fc.constantFrom(...keys))
    .map(([list, edits, key]) => {
      const edited = edits.reduce((items, [at, remove, add]) => items.toSpliced(at, remove, ...add), list);
      return [{ [key]: list }, { [key]: edited }];
    });
  return fc.oneof(fc.tuple(value, value), related).map(viaJson);
}

Deno.test("applying diff(a, b) to a gives b, and knows its size", async () => {
  await fc.assert(
    fc.property(pairs([...KEYS, "__proto__"]), ([a, b]) => {
      const before = share(undefined, a);
      const { patch, growth } = diff(before, b, 64);
      const after = applyPatch(before, viaJson(patch));
      assert.deepEqual(after, b);
      assert.deepEqual(before, a);
      assert.equal(sizeOf(a) + growth, sizeOf(b));
      assert.deepEqual(diff(after, b, 64).patch, []);
    }),
    settings,
  );
  assert.deepEqual(Object.keys(Object.prototype), []);
});

Deno.test("an independent RFC 6902 library agrees", async () => {
  // That library cannot hold a key named __proto__, so for its sake the key travels under another name.
  const rename = (value) => JSON.parse(JSON.stringify(value).replaceAll("__proto__", "PROTO"));
  await fc.assert(
    fc.property(pairs([...KEYS, "__proto__"]), ([a, b]) => {
      const { patch } = diff(a, b, 64);
      assert.deepEqual(jsonPatch.applyPatch(rename(a), rename(patch)).newDocument, rename(b));
    }),
    settings,
  );
});

Deno.test("lists that differ nearly everywhere are still diffed correctly", () => {
  const a = Array.from({ length: 3000 }, (_, n) => ({ n, text: "x".repeat(100) }));
  for (
    const b of [
      a.toReversed(),
      a.filter((_, i) => i % 3),
      a.map((item) => ({ ...item, n: -item.n - 1 })),
    ]
  ) {
    assert.deepEqual(applyPatch(share(undefined, a), diff(a, b, 64).patch), b);
  }
});

Deno.test("a draft behaves as the plain value would", async () => {
  const STEPS = {
    push: (list, n) => list.push({ n }),
    pop: (list) => list.pop(),
    shift: (list) => list.shift(),
    unshift: (list, n) => list.unshift({ n }),
    splice: (list, n) => list.splice(n, n % 3, { n }),
    spliceNothing: (list) => list.splice(99, 1),
    move: (list, n) => list.splice(n, 0, ...list.splice(0, 1)),
    editRemoved: (list, n) => list.splice(n, 1).forEach((item) => (item.n++, list.unshift(item))),
    editShifted: (list) => list.length && list.push(Object.assign(list.shift(), { moved: true })),
    sort: (list) => list.sort((a, b) => a.n - b.n),
    reverse: (list) => list.reverse(),
    touch: (list, n) => list[n] && list[n].n++,
    find: (list, n) => Object.assign(list.find((item) => item.n >= n) ?? {}, { found: true }) && undefined,
    filter: (list, n) => list.filter((item) => item.n > n).forEach((item) => item.n--),
    each: (list) => list.forEach((item) => item.n++),
  };
  const play = (list, steps) => steps.map(([name, n]) => STEPS[name](list, n)).at(-1);
  const app = defineUplink().store("/list", { initial: [] })
    .action("/play", (tx, steps) => tx.update("/list", (list) => play(list, steps)));
  const uplink = createUplink(app, { dataDir: ":memory:" });
  const steps = fc.array(fc.tuple(fc.constantFrom(...Object.keys(STEPS)), fc.nat(6)), {
    minLength: 1,
    maxLength: 6,
  });
  try {
    await fc.assert(
      fc.asyncProperty(steps, async (steps) => {
        const list = [3, 1, 4, 1, 5].map((n) => ({ n }));
        await uplink.hub().set("/list", list);
        play(list, steps);
        assert.deepEqual(await uplink.hub().dispatch("/play", steps), list);
      }),
      settings,
    );
  } finally {
    await uplink.close();
  }
});
