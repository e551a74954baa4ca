// Each feature's main tests, on Deno alone. Files that install, fuzz or wait for long are left out.
// Arguments, such as --filter, go on to `deno test`.
import { runTests } from "./harness/runner.ts";

const FILES = `
  access between_hubs client_outbox client_parts client_subscriptions compat_limits definition deploys
  events export failed_messages follow formats http inbox_access inspector life lists lists_access
  lists_storage load_more migration old_token optimistic_keys parts pending_actions preload_use presence react recovery
  replay schedule schedule_again stored_outbox stores tasks testing values views views_access
`.match(/\w+/g).map((name) => `tests/${name}_test.ts`);

await runTests(FILES, { QUICK: "1", DENO_JOBS: "4" });
