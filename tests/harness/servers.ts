import { realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { bundle, ROOT } from "../../scripts/bundle.ts";
import { listening, reservePort, spawn } from "./processes.ts";

export const RUNTIMES = ["deno", "workerd"];
export const TRANSPORTS = ["ws", "sse", "poll"];

const FIXTURE = { deno: "tests/fixture/deno.ts", workerd: "tests/fixture/worker.ts" };
const bundles = new Map();

/** The binary that wrangler runs. Started directly, it is up in a moment and can be killed outright. */
function workerdPath() {
  const wrangler = createRequire(realpathSync(join(ROOT, "node_modules/wrangler/package.json")));
  return wrangler("workerd").default;
}

/** A real server in a process of its own, with its data in a new folder. `config` reaches it as JSON. */
export class Server {
  port = reservePort();
  origin = `http://127.0.0.1:${this.port}`;
  url = `${this.origin}/uplink`;
  folder = Deno.makeTempDirSync({ prefix: "uplink-" });
  data = join(this.folder, "data");

  constructor(runtime, config = {}, { entry = FIXTURE[runtime], prefix = [], flags = [] } = {}) {
    Object.assign(this, { runtime, config, entry, prefix, flags });
    Deno.mkdirSync(this.data);
  }

  async start(changes = {}) {
    this.config = { ...this.config, ...changes };
    const env = {
      PORT: `${this.port}`,
      DATA_DIR: this.data,
      CONFIG: JSON.stringify(this.config),
      NO_COLOR: "1",
    };
    const command = this.runtime === "workerd"
      ? [workerdPath(), "serve", await this.#writeWorker()]
      : this.runtime === "deno"
      ? [Deno.execPath(), "run", "-A", "--no-check", ...this.flags, this.entry]
      : [this.runtime, ...this.flags, this.entry];
    this.process = spawn([...this.prefix, ...command], { cwd: ROOT, env });
    await listening(this.process, this.port);
    return this;
  }

  async kill() {
    await this.process?.stop("SIGKILL");
  }

  async restart(changes) {
    await this.kill();
    await this.start(changes);
  }

  async remove() {
    await this.kill();
    await Deno.remove(this.folder, { recursive: true });
  }

  [Symbol.asyncDispose]() {
    return this.remove();
  }

  async #writeWorker() {
    if (!bundles.has(this.entry)) bundles.set(this.entry, bundle(this.entry, { conditions: ["workerd"] }));
    await Deno.writeTextFile(join(this.folder, "worker.js"), await bundles.get(this.entry));
    const date = /compatibility_date = "(.+)"/.exec(await Deno.readTextFile(join(ROOT, "wrangler.toml")))[1];
    const path = join(this.folder, "config.capnp");
    await Deno.writeTextFile(
      path,
      `using Workerd = import "/workerd/workerd.capnp";
      const config :Workerd.Config = (
        services = [
          (name = "main", worker = (
            modules = [(name = "worker.js", esModule = embed "worker.js")],
            compatibilityDate = "${date}",
            durableObjectNamespaces = [(className = "UplinkHub", uniqueKey = "hubs", enableSql = true)],
            durableObjectStorage = (localDisk = "disk"),
            bindings = [
              (name = "UPLINK", durableObjectNamespace = "UplinkHub"),
              (name = "CONFIG", fromEnvironment = "CONFIG"),
            ],
          )),
          (name = "disk", disk = (path = ${JSON.stringify(this.data)}, writable = true)),
        ],
        sockets = [(name = "http", address = "127.0.0.1:${this.port}", http = (), service = "main")],
      );`,
    );
    return path;
  }
}
