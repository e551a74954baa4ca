import { realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { bundle, ROOT } from "./bundle.ts";
import { Child, reservePort } from "./processes.ts";

/** `"deno"`, `"workerd"`, or another program that takes a script. */
export type Runtime = string;

export interface Launch {
  entry: string;
  /** Goes before the command, and between the command and the entry. */
  prefix?: string[];
  flags?: string[];
  /** A data folder to use in place of a new one. It is the caller's to remove. */
  data?: string;
  /** On Deno and workerd: opens the V8 inspector on loopback. */
  inspect?: boolean;
  /** On Deno and workerd: gives the server a global `gc`. */
  exposeGc?: boolean;
  /** On workerd: in place of the one in wrangler.toml. */
  compatibilityDate?: string;
}

const bundles = new Map<string, Promise<string>>();

/** A real server on loopback, in a process of its own, with its data in a new folder. */
export class ServerProcess {
  readonly port: number = reservePort();
  readonly origin: string = `http://127.0.0.1:${this.port}`;
  readonly url: string = `${this.origin}/uplink`;
  readonly folder: string = Deno.makeTempDirSync({ prefix: "uplink-" });
  readonly data: string;
  readonly inspectorPort: number | undefined;
  process!: Child;

  /** `config` reaches the server as JSON in `CONFIG`. */
  constructor(readonly runtime: Runtime, public config: object, readonly launch: Launch) {
    this.inspectorPort = launch.inspect ? reservePort() : undefined;
    this.data = launch.data ?? join(this.folder, "data");
    Deno.mkdirSync(this.data, { recursive: true });
  }

  async start(changes: object = {}): Promise<this> {
    const { entry, prefix = [], flags = [] } = this.launch;
    this.config = { ...this.config, ...changes };
    const env = {
      PORT: `${this.port}`,
      DATA_DIR: this.data,
      CONFIG: JSON.stringify(this.config),
      NO_COLOR: "1",
    };
    const program = this.runtime === "deno"
      ? [Deno.execPath(), "run", "-A", ...this.#v8Flags()]
      : [this.runtime];
    const command = this.runtime === "workerd"
      ? [workerdPath(), "serve", await this.#writeWorker(), ...this.#v8Flags()]
      : [...program, ...flags, entry];
    this.process = new Child([...prefix, ...command], { cwd: ROOT, env });
    await this.process.listening(this.port);
    return this;
  }

  async kill(): Promise<void> {
    await this.process?.stop("SIGKILL");
  }

  async restart(changes?: object): Promise<void> {
    await this.kill();
    await this.start(changes);
  }

  async remove(): Promise<void> {
    await this.kill();
    await Deno.remove(this.folder, { recursive: true });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.remove();
  }

  #v8Flags(): string[] {
    const deno = this.runtime === "deno";
    const inspect = `--${deno ? "inspect" : "inspector-addr"}=127.0.0.1:${this.inspectorPort}`;
    return [
      ...this.launch.inspect ? [inspect] : [],
      ...deno && this.launch.exposeGc ? ["--v8-flags=--expose-gc"] : [],
    ];
  }

  async #writeWorker(): Promise<string> {
    const { entry } = this.launch;
    if (!bundles.has(entry)) bundles.set(entry, bundle(entry, { conditions: ["workerd"] }));
    await Deno.writeTextFile(join(this.folder, "worker.js"), await bundles.get(entry)!);
    const date = /compatibility_date = "(.+)"/.exec(await Deno.readTextFile(join(ROOT, "wrangler.toml")))![1];
    const path = join(this.folder, "config.capnp");
    await Deno.writeTextFile(
      path,
      `using Workerd = import "/workerd/workerd.capnp";
      const config :Workerd.Config = (
        services = [
          (name = "main", worker = (
            modules = [(name = "worker.js", esModule = embed "worker.js")],
            compatibilityDate = "${this.launch.compatibilityDate ?? date}",
            durableObjectNamespaces = [(className = "UplinkHub", uniqueKey = "hubs", enableSql = true)],
            durableObjectStorage = (localDisk = "disk"),
            bindings = [
              (name = "UPLINK", durableObjectNamespace = "UplinkHub"),
              (name = "CONFIG", fromEnvironment = "CONFIG"),
              (name = "CF_VERSION_METADATA", json = ${JSON.stringify('{"id":"local"}')}),
            ],
          )),
          # What a Worker may fetch: the mocks on loopback, and nothing else.
          (name = "internet", network = (allow = ["127.0.0.1/32"])),
          (name = "disk", disk = (path = ${JSON.stringify(this.data)}, writable = true)),
        ],
        v8Flags = [${this.launch.exposeGc ? '"--expose-gc"' : ""}],
        sockets = [(name = "http", address = "127.0.0.1:${this.port}", http = (), service = "main")],
      );`,
    );
    return path;
  }
}

/** The binary that wrangler runs. Started directly, it is up in a moment and can be killed outright. */
function workerdPath(): string {
  return createRequire(realpathSync(join(ROOT, "node_modules/wrangler/package.json")))("workerd").default;
}
