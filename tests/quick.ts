// Each feature's main tests, on Deno alone. Those that need a browser or an install, fuzz, or wait for long
// are in the feature's slow/ folder, and are left out. Arguments, such as --filter, go on to `deno test`.
import { findTests, runTests } from "./harness/runner.ts";

await runTests(findTests("tests/*/*_test.ts"), { QUICK: "1", DENO_JOBS: "4" });
