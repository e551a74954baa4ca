import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";

const PATIENCE_MS = 20_000;

/** Only for pacing a workload, or for letting a stated time pass. */
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Resolves to the first truthy result of `condition`. */
export async function until(condition, timeout = PATIENCE_MS) {
  const stack = new Error(`Still false after ${timeout} ms: ${condition}`);
  for (const deadline = Date.now() + timeout; Date.now() < deadline; await sleep(5)) {
    const result = await condition();
    if (result) return result;
  }
  throw stack;
}

export async function becomes(read, expected, timeout = PATIENCE_MS) {
  for (const deadline = Date.now() + timeout; Date.now() < deadline; await sleep(5)) {
    if (isDeepStrictEqual(await read(), expected)) return;
  }
  assert.deepEqual(await read(), expected);
}

/** Resolves to the error, which must have this code. */
export async function failsWith(work, code) {
  let result;
  try {
    result = await (typeof work === "function" ? work() : work);
  } catch (error) {
    assert.equal(error.code, code, `${error.code}: ${error.stack}`);
    return error;
  }
  assert.fail(`Expected ${code}, got ${JSON.stringify(result)}`);
}

/** Repeat a run with `SEED=…`. */
export function announceSeed(name) {
  const seed = Number(Deno.env.get("SEED") ?? Math.floor(Math.random() * 2 ** 31));
  console.log(`${name}: SEED=${seed}`);
  return seed;
}

export function seededRandom(seed) {
  let state = seed;
  const random = () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
  random.below = (limit) => Math.floor(random() * limit);
  random.pick = (items) => items[random.below(items.length)];
  return random;
}
