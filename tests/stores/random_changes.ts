// Random values, and random steps for `play` to take on them.
import * as fc from "fast-check";
import { STEP_NAMES } from "./fixture/changes.ts";

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 2 },
    // Long strings make a patch cheaper than the whole, so that both paths are taken.
    fc.constantFrom(null, true, 0, 1, "é", "x".repeat(300)),
    fc.array(tie("value"), { maxLength: 5 }),
    fc.array(fc.tuple(fc.constantFrom("a", "b", "c", "2", "10"), tie("value")), { maxLength: 4 })
      .map(Object.fromEntries),
  ),
}));

/** As text, so that each use parses a copy of its own. */
export const startText = fc.tuple(value, value, value).chain(([a, b, c]) =>
  fc.constantFrom([a, b, c], { b, a, c }).map((start) => JSON.stringify(start))
);

const steps = fc.array(fc.tuple(fc.constantFrom(...STEP_NAMES), fc.nat(8), fc.nat(41)), {
  minLength: 1,
  maxLength: 6,
});

/** The steps of each of several changes. */
export const rounds = fc.array(steps, { minLength: 1, maxLength: 3 });
