import { ServerProcess } from "../../scripts/server_process.ts";
import { releasedServer } from "../released/releases.ts";

/** Set by `deno task test:quick`: Deno alone, no browser, and one transport for each test. */
export const QUICK = Deno.env.get("QUICK") === "1";

export const RUNTIMES = QUICK ? ["deno"] : ["deno", "workerd"];
export const TRANSPORTS = ["ws", "sse", "poll"];

export const FIXTURE = { deno: "tests/fixture/deno.ts", workerd: "tests/fixture/worker.ts" };

/** The fixture app on one runtime. */
export class Server extends ServerProcess {
  constructor(runtime, config = {}, launch = {}) {
    super(runtime, config, { entry: FIXTURE[runtime], ...launch });
  }

  /** A released server, running the fixture app as it was then. */
  static released(release, runtime, config = {}, launch = {}) {
    return new Server(runtime, config, { entry: releasedServer(release, runtime), ...launch });
  }

  /** Kills this server, and starts today's on its port and its data. */
  upgrade(changes) {
    this.launch.entry = FIXTURE[this.runtime];
    return this.restart(changes);
  }
}
