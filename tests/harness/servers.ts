import { ServerProcess } from "../../scripts/server_process.ts";

export const RUNTIMES = ["deno", "workerd"];
export const TRANSPORTS = ["ws", "sse", "poll"];

const FIXTURE = { deno: "tests/fixture/deno.ts", workerd: "tests/fixture/worker.ts" };

/** The fixture app on one runtime. */
export class Server extends ServerProcess {
  constructor(runtime, config = {}, launch = {}) {
    super(runtime, config, { entry: FIXTURE[runtime], ...launch });
  }
}
