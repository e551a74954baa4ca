// `deno task fuzz` runs this file with more rounds.
import { RUNTIMES } from "../../harness/servers.ts";
import { announceSeed } from "../../harness/wait.ts";
import { fuzzPatches, fuzzServer } from "../fuzz.ts";

const seed = announceSeed("fuzz");
const rounds = Number(Deno.env.get("FUZZ_ROUNDS") ?? 120);

Deno.test("fuzzed patches apply or are refused", () => fuzzPatches(seed, 200 * rounds));

for (const runtime of RUNTIMES) {
  Deno.test(`fuzzed frames and requests harm nothing [${runtime}]`, () => fuzzServer(runtime, seed, rounds));
}
