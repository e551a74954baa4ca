import { join } from "node:path";
import { ROOT } from "./bundle.ts";
import { Child, reservePort } from "./processes.ts";

export type CacheName = "Varnish" | "nginx";

const GUIDE = Deno.readTextFileSync(join(ROOT, "docs/guide/audiences.md"));

/** A real HTTP cache on loopback, set up as the guide says but for its ports and paths. */
export class CacheProcess {
  readonly port: number = reservePort();
  readonly url: string = `http://127.0.0.1:${this.port}/uplink`;
  readonly #folder = Deno.makeTempDirSync({ prefix: "uplink-cache-" });
  readonly process: Child;

  private constructor(name: CacheName, backend: number, env: Record<string, string>) {
    const command = name === "Varnish" ? this.#varnish(backend) : this.#nginx(backend);
    this.process = new Child(command, { env });
  }

  /** `env` is an environment in which the cache's program is found. */
  static async start(name: CacheName, backend: number, env: Record<string, string>): Promise<CacheProcess> {
    const cache = new CacheProcess(name, backend, env);
    await cache.process.listening(cache.port);
    return cache;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.process.stop("SIGTERM");
    await Deno.remove(this.#folder, { recursive: true });
  }

  #varnish(backend: number): string[] {
    const config = this.#write(blockOf("vcl").replace('"8000"', `"${backend}"`));
    const command = blockOf("sh").replace(":8080", `127.0.0.1:${this.port}`).replace(/\S+\.vcl/, config);
    return [...command.trim().split(" "), "-F", "-j", "none", "-T", "none", "-n", join(this.#folder, "work")];
  }

  #nginx(backend: number): string[] {
    const http = blockOf("nginx").replace("/var/cache/nginx/uplink", "cache")
      .replace("8000;", `${backend};`).replace("listen 8080", `listen 127.0.0.1:${this.port} backlog=4096`);
    const folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((use) =>
      `${use}_temp_path ${use};`
    );
    // One process, so that none can be left behind.
    const config = this.#write(`daemon off; master_process off; pid nginx.pid;
      events { worker_connections 16384; }
      http { access_log off; ${folders.join(" ")} ${http} }`);
    return ["nginx", "-e", "stderr", "-p", this.#folder, "-c", config];
  }

  #write(config: string): string {
    const path = join(this.#folder, "config");
    Deno.writeTextFileSync(path, config);
    return path;
  }
}

function blockOf(language: string): string {
  return new RegExp("```" + language + "\n(.*?)```", "s").exec(GUIDE)![1];
}
