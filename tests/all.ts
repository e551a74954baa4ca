// The whole suite, or the files that are named. Other arguments, such as --filter, go on to `deno test`.
import { findTests, runTests } from "./harness/runner.ts";

// `deno test` starts each file once, in the order given. Long files go first, so that none is left running alone.
const long = findTests("tests/*/*_long_test.ts", "tests/*/slow/*_long_test.ts");
const slow = findTests("tests/*/slow/*_test.ts");

await runTests([...long, ...slow, "tests/"], { DENO_JOBS: "3" });
