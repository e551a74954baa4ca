// The whole suite, or the files that are named. Other arguments, such as --filter, go on to `deno test`.
import { runTests } from "./harness/runner.ts";

/** Long files start first, so that none is left running alone. Those that compute alternate with those that wait. */
const FIRST = `
  install transports browser hibernation team compat_wire chaos background compat_clients released board
  recovery storage inspector_page source
`.match(/\w+/g).map((name) => `tests/${name}_test.ts`);

await runTests([...FIRST, "tests/"], { DENO_JOBS: "3" });
