// Values with no server: the client's drafts against the server's, and the patches that come of them.
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";
import { diff, sizeOf } from "../../protocol/diff.ts";
import { applyChange } from "../../protocol/draft.ts";
import { splitPointer } from "../../protocol/json.ts";
import { applyPatch, share } from "../../protocol/patch.ts";
import { netPatch } from "../../server/hub/values/net_patch.ts";
import { StagedValue } from "../../server/hub/values/staged_value.ts";
import { announceSeed } from "../harness/wait.ts";
import { bind, play, RETURNS } from "./fixture/changes.ts";
import { rounds, startText } from "./random_changes.ts";

const settings = { seed: announceSeed("values"), numRuns: Number(Deno.env.get("RUNS") ?? 1000) };
const text = JSON.stringify;
const frozen = (json) => share(undefined, JSON.parse(json));
const stage = (value) =>
  new StagedValue({ value, size: sizeOf(value) }, { subject: "it", maxBytes: 1e9, depth: 64 });
const isDeeplyFrozen = (value) =>
  Object.isFrozen(value) && Object.values(Object(value)).every(
    (part) => typeof part !== "object" || isDeeplyFrozen(part),
  );

/** As a client of version 0.1 would: on `replace` it keeps each part that is equal but for the order of keys. */
function applyReleased(root, patch) {
  const keep = (old, next) => {
    if (isDeepStrictEqual(old, next)) return old;
    if (typeof next !== "object" || next === null) return next;
    const members = Object.entries(next).map(([key, part]) => [key, keep(old?.[key], part)]);
    return Array.isArray(next) ? members.map(([, part]) => part) : Object.fromEntries(members);
  };
  return patch.reduce((value, operation) => {
    assert.notEqual(operation.op, "splice");
    if (operation.op !== "replace") return applyPatch(value, [operation]);
    return applyPatch(value, [{ ...operation, value: keep(partAt(value, operation.path), operation.value) }]);
  }, root);
}

function partAt(value, pointer) {
  return splitPointer(pointer).slice(1).reduce((part, key) => part[key], value);
}

Deno.test("random changes give one text on both sides, with a patch that leads there and the right size", async () => {
  await fc.assert(
    fc.property(startText, rounds, (start, rounds) => {
      const [plain, before] = [JSON.parse(start), frozen(start)];
      const staged = stage(before);
      let guessed = before;
      for (const steps of rounds) {
        const change = (value) => play(value, steps);
        change(plain);
        guessed = applyChange(guessed, change, 64);
        assert.deepEqual([text(guessed), text(staged.update(change))], [text(plain), text(plain)]);
      }
      const { value, size, patch } = staged.finish();
      assert.equal(text(applyPatch(before, JSON.parse(text(patch)))), text(plain));
      assert.equal(size, sizeOf(plain));
      assert.equal(patch.length === 0, text(plain) === start);
      assert.ok(isDeeplyFrozen(value) && isDeeplyFrozen(guessed));
      assert.equal(text(before), start);
      assert.equal(text(stage(before).set(plain)), text(plain));
      assert.equal(text(share(before, JSON.parse(text(plain)))), text(plain));
      assert.equal(text(applyReleased(before, JSON.parse(text(diff(before, plain, 64).patch)))), text(plain));
    }),
    settings,
  );
});

Deno.test("a net patch leads to the same text, and holds only parts of the present value", async () => {
  await fc.assert(
    fc.property(startText, rounds, (start, rounds) => {
      const before = frozen(start);
      let value = before;
      const history = rounds.flat().flatMap((step) => {
        const staged = stage(value);
        value = staged.update((draft) => play(draft, [step]));
        return staged.finish().patch;
      });
      const patch = netPatch(history, value);
      assert.equal(text(applyPatch(before, JSON.parse(text(patch)))), text(value));
      assert.equal(text(applyReleased(before, JSON.parse(text(patch)))), text(value));
      for (const operation of patch) {
        assert.match(operation.op, /^(add|replace)$/);
        assert.equal(operation.value, partAt(value, operation.path));
      }
    }),
    settings,
  );
  const [unordered, reordered] = [frozen('[{"a":1,"b":2}]'), frozen('[{"b":2,"a":1}]')];
  const detour = [{ op: "replace", path: "/0", value: 0 }, {
    op: "replace",
    path: "/0",
    value: reordered[0],
  }];
  assert.equal(text(applyReleased(unordered, netPatch(detour, reordered))), text(reordered));
  const appended = [{ op: "add", path: "/l/2", value: "old" }, { op: "replace", path: "/l/2", value: "new" }];
  assert.deepEqual(netPatch(appended, { l: [1, 2, "new"] }), [{ op: "add", path: "/l/2", value: "new" }]);
});

Deno.test("the client takes a returned value as the server does", () => {
  for (const [start, change, expected] of RETURNS) {
    const before = frozen(text(start));
    let outcome;
    try {
      outcome = applyChange(before, bind(change, before), 64);
    } catch (error) {
      outcome = error.code;
    }
    assert.equal(text(outcome), text(expected), `${change}`);
  }
});

Deno.test("a change keeps the identity of all that it did not touch", () => {
  const before = frozen(text({ rows: [{ n: 0 }, { n: 1 }, { n: 2 }], other: {} }));
  for (
    const apply of [(change) => applyChange(before, change, 64), (change) => stage(before).update(change)]
  ) {
    const after = apply((draft) => (draft.rows.shift(), draft.rows[1].n++));
    assert.ok(after.other === before.other && after.rows[0] === before.rows[1]);
    assert.equal(apply((draft) => ({ ...draft, more: 1 })).rows, before.rows);
    assert.equal(apply((draft) => draft.rows = before.rows.slice(1)).rows[0], before.rows[1]);
    assert.equal(apply((draft) => draft.rows[0].n = 0), before);
    assert.deepEqual(apply((draft) => draft.other = Object.freeze({ a: undefined, b: [-0] })).other, {
      b: [0],
    });
  }
});

Deno.test("the size of a wide object stays right as it fills and empties", () => {
  const staged = stage(frozen("{}"));
  for (const change of [(key) => (draft) => draft[key] = 1, (key) => (draft) => delete draft[key]]) {
    for (let i = 0; i < 150; i++) {
      const size = sizeOf(staged.update(change(`k${i}`)));
      assert.equal(staged.finish().size, size);
    }
  }
});

Deno.test("an edited text is sent as its edit, never cut inside a surrogate pair, and only when asked", async () => {
  const piece = fc.array(fc.constantFrom("a", "é", '"', "😀", "😁", "🈀", "\ud83d", "\ude00"), {
    maxLength: 4,
  })
    .map((characters) => characters.join(""));
  await fc.assert(
    fc.property(fc.tuple(piece, piece, piece, piece), fc.boolean(), ([head, old, middle, tail], atEnd) => {
      const pad = "x".repeat(150);
      const [before, after] = [old, middle].map((part) =>
        atEnd ? pad + head + part + tail : head + part + tail + pad
      );
      const { patch, growth } = diff(before, after, 64, { splice: true });
      assert.equal(applyPatch(before, JSON.parse(text(patch))), after);
      assert.equal(sizeOf(before) + growth, sizeOf(after));
      for (const { op, at, cut = 0, value } of patch) {
        assert.ok(op === "splice" && value.length < 30);
        for (
          const [whole, end] of [[before, at], [before, at + cut], [after, at], [after, at + value.length]]
        ) {
          assert.ok(!(whole.codePointAt(end - 1) > 0xffff));
        }
      }
      assert.ok(diff(before, after, 64).patch.every(({ op }) => op === "replace"));
    }),
    settings,
  );
  const staged = stage(frozen(text({ text: "x".repeat(80_000) })));
  staged.update((reply) => reply.text += "twenty characters.. ");
  assert.ok(sizeOf(staged.finish().patch) <= 75);
  for (const [target, at, cut] of [["abc", 4, 0], ["abc", 2, 2], [[1], 0, 0]]) {
    assert.throws(() => applyPatch(target, [{ op: "splice", path: "", at, cut, value: "x" }]), {
      code: "invalid",
    });
  }
});

Deno.test("a long run of additions gives the same values, and those it returned never change", async () => {
  const add = (value, n) => {
    value.list?.push?.({ n });
    if (value.map) value.map[n % 3 ? `k${n}` : n] = [n];
  };
  const wide = Array.from({ length: 130 }, (_, n) => n);
  const start = text({ list: wide, map: Object.fromEntries(wide.map((n) => [`old${n}`, n])) });
  const interruption = fc.constantFrom("steps", "failure", "read", "readInside", "edit", "bury");
  await fc.assert(
    fc.property(rounds, fc.array(interruption, { minLength: 1, maxLength: 4 }), (rounds, interruptions) => {
      const [plain, before] = [JSON.parse(start), frozen(start)];
      const staged = stage(before);
      const returned = [];
      const update = (change) => {
        change(plain);
        returned.push([staged.update(change), text(plain)]);
      };
      for (let n = 0; n < 40; n++) add(plain, n), staged.update((draft) => add(draft, n));
      for (const [i, kind] of interruptions.entries()) {
        const n = 200 + 2 * i;
        if (kind === "steps") update((draft) => (add(draft, n), play(draft, rounds[i % rounds.length])));
        if (kind === "edit") {
          update((
            draft,
          ) => (add(draft, n), draft.list?.find?.((item) => item?.n > 38) && draft.list.reverse()));
        }
        if (kind === "bury") {
          update((draft) => (add(draft, n), draft.box = [draft.map ?? 0], delete draft.map));
        }
        if (kind === "read") assert.equal(text(structuredClone(staged.value)), text(plain));
        if (kind === "readInside") {
          update((draft) => (add(draft, n), draft.seen = structuredClone(staged.value).list?.length));
        }
        if (kind === "failure") {
          assert.throws(() => staged.update((draft) => (add(draft, n), draft.bad = NaN)));
        }
        update((draft) => add(draft, n + 1));
      }
      const { value, size, patch } = structuredClone(staged.finish());
      assert.deepEqual([text(value), text(applyPatch(before, patch)), size], [
        text(plain),
        text(plain),
        sizeOf(plain),
      ]);
      assert.ok(isDeeplyFrozen(staged.value));
      for (const [value, then] of returned) assert.equal(text(value), then);
    }),
    { ...settings, numRuns: settings.numRuns / 10 },
  );
});
