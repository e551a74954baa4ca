// Each way of getting Uplink, into an empty folder, and the ping example running there.
import assert from "node:assert/strict";
import { cpSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { crc32 } from "node:zlib";
import { bundle, ROOT } from "../../../scripts/bundle.ts";
import { readEntries } from "../../../scripts/entries.ts";
import { Child, reservePort, run } from "../../../scripts/processes.ts";
import { OFFLINE } from "../../../scripts/wrangler.ts";
import { haveBrowser, useBrowser } from "../../harness/browser.ts";
import { envWith, have } from "../../harness/programs.ts";
import { Scene } from "../../harness/suite.ts";
import { checkers, writeLargeApp } from "../large_app.ts";

const DENO = Deno.execPath();
const scratch = await Deno.makeTempDir();
Deno.test.afterAll(() => Deno.remove(scratch, { recursive: true }));

function folderWith(files) {
  const folder = Deno.makeTempDirSync({ dir: scratch });
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}

/** A plain static file server, which knows nothing of TypeScript. */
function serveFiles(folder) {
  const types = { js: "text/javascript", html: "text/html" };
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const path = join(folder, new URL(request.url).pathname);
    if (!existsSync(path)) return new Response(null, { status: 404 });
    return new Response(readFileSync(path), {
      headers: { "Content-Type": types[path.split(".").pop()] ?? "text/plain" },
    });
  });
  return { origin: `http://127.0.0.1:${server.addr.port}`, [Symbol.asyncDispose]: () => server.shutdown() };
}

async function listen(command, cwd) {
  const port = reservePort();
  const env = { PORT: `${port}`, ...OFFLINE };
  const process = new Child(command.map((part) => part.replace("$PORT", port)), { cwd, env });
  await process.listening(port);
  return {
    process,
    url: `http://127.0.0.1:${port}/uplink`,
    [Symbol.asyncDispose]: () => process.stop("SIGTERM"),
  };
}

const app = (from) => `
  import { defineUplink } from "${from}";
  export const app = defineUplink({ origins: ["*"] })
    .store("/ping", { initial: { counter: 0 } })
    .action("/ping", (tx) => tx.update("/ping", (ping) => ping.counter++).counter);`;

const denoServer = (from, hono = "hono") => `
  import { createUplink } from "${from}";
  import { Hono } from "${hono}";
  import { app } from "./app.ts";
  const { routes } = createUplink(app, { dataDir: "./data" });
  Deno.serve({ hostname: "127.0.0.1", port: Number(Deno.env.get("PORT")) }, new Hono().route("/uplink", routes).fetch);`;

const client = (from) => `
  import { Uplink } from "${from}";
  import type { app } from "./app.ts";
  export async function ping(url: string): Promise<string> {
    const client = new Uplink<typeof app>({ url });
    client.subscribeTo("/ping", () => {});
    const count: number = await client.dispatch("/ping");
    // @ts-expect-error: the types came along
    client.get("/pong");
    const seen = client.get("/ping")?.counter;
    client.close();
    return "pinged " + count + ", saw " + seen;
  }`;

const pingFrom = (cwd, url) =>
  run([DENO, "eval", `console.log(await (await import("./client.ts")).ping("${url}"))`], { cwd });

Deno.test("imported by URL in Deno, with no import map and no build", async () => {
  await using files = serveFiles(ROOT);
  const folder = folderWith({
    "app.ts": app(`${files.origin}/mod.ts`),
    "server.ts": denoServer(`${files.origin}/server/deno/mod.ts`, "npm:hono@^5"),
    "client.ts": client(`${files.origin}/client.ts`),
  });
  await run([DENO, "check", "--allow-import", `--reload=${files.origin}`, "server.ts", "client.ts"], {
    cwd: folder,
  });
  await using server = await listen([DENO, "run", "-A", "server.ts"], folder);
  assert.match(await pingFrom(folder, server.url), /pinged 1, saw 1/);
});

const install = (cwd, source, env) =>
  run(["npm", "install", "--no-audit", "--no-fund", "--prefer-offline", source], { cwd, env });

/** A new wrangler project that depends on the package. */
async function projectWith(source, env) {
  const names = Object.keys(readEntries(join(ROOT, "package.json"))).filter((name) =>
    !name.endsWith("react")
  );
  const folder = folderWith({
    "package.json": '{ "type": "module" }',
    "app.ts": app("uplink-edge"),
    "client.ts": client("uplink-edge/client"),
    "server.ts": denoServer("uplink-edge/deno"),
    "entries.ts": names.map((name, i) => `export * as entry${i} from "${name}";`).join("\n"),
    "worker.ts": `
      import { Hono } from "hono";
      import { createUplink } from "uplink-edge/cloudflare";
      import { app } from "./app.ts";
      const uplink = createUplink(app, { binding: "UPLINK" });
      export class UplinkHub extends uplink.DurableObject {}
      export default new Hono().route("/uplink", uplink.routes);`,
    "wrangler.toml": /```toml\n(.*?)```/s.exec(readFileSync(join(ROOT, "docs/deployment.md"), "utf8"))[1],
  });
  await install(folder, source, env);
  return folder;
}

let fromTarball;
const installTarball = () =>
  fromTarball ??= run([DENO, "task", "pack", "--pack-destination", scratch], { cwd: ROOT })
    .then(() => projectWith(join(scratch, readdirSync(scratch).find((name) => name.endsWith(".tgz")))));

/** A checksum of each file that npm has put into a project. Its own notes name the source, so they are left out. */
function installedIn(project) {
  const folder = join(project, "node_modules");
  return Object.fromEntries(
    readdirSync(folder, { recursive: true })
      .filter((path) => !path.startsWith(".") && statSync(join(folder, path)).isFile())
      .map((path) => [path, crc32(readFileSync(join(folder, path)))]),
  );
}

if (have("git")) {
  Deno.test("installed from a git URL, with only Node and npm, it is the same as from the tarball", async () => {
    const env = envWith("git");
    const repository = folderWith({});
    const tracked = await run(["git", "ls-files", "--cached", "--others", "--exclude-standard"], {
      cwd: ROOT,
      env,
    });
    for (const file of tracked.trim().split("\n")) {
      if (existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(repository, file));
    }
    for (
      const command of ["init", "add .", "-c user.name=test -c user.email=test@example.com commit -m test"]
    ) {
      await run(["git", ...command.split(" ")], { cwd: repository, env });
    }
    const [fromGit, packed] = [
      await projectWith(`git+${pathToFileURL(repository)}`, env),
      await installTarball(),
    ];
    assert.deepEqual(installedIn(fromGit), installedIn(packed));
  });
}

Deno.test("installed from the tarball, for tsc, for workerd and for Deno", async () => {
  const folder = await installTarball();
  const tsc =
    "--noEmit --declaration --strict --skipDefaultLibCheck --target es2022 --module nodenext --allowImportingTsExtensions client.ts worker.ts entries.ts";
  await run(["node", join(ROOT, "node_modules/typescript/lib/tsc.js"), ...tsc.split(" ")], { cwd: folder });
  assert.ok(existsSync(join(folder, "node_modules/uplink-edge/dist/client.js.map")));
  assert.equal(
    await bundle("", { entryPoints: [], stdin: { contents: 'import "uplink-edge"', resolveDir: folder } }),
    "",
  );
  const wrangler = "npm:wrangler dev --ip 127.0.0.1 --port $PORT --inspector-port 0".split(" ");
  for (const program of [["--config", join(ROOT, "deno.json"), ...wrangler], ["server.ts"]]) {
    await using server = await listen([DENO, "run", "-A", ...program], folder);
    assert.match(await pingFrom(folder, server.url), /pinged 1, saw 1/);
  }
});

Deno.test("60 stores and 300 actions type-check from the tarball, in one chain and in ten parts", async () => {
  const cwd = await installTarball();
  // Only now, so that the tests above show that the package needs no schema library.
  await install(cwd, "zod@^4");
  const [chain, parts] = [0, 10].map((count) => writeLargeApp(cwd, 60, count));
  // Counts, which unlike times are the same on any machine. A careless type makes one several times this.
  const bounds = {
    "Instantiations": 3_500_000,
    "Assignability cache size": 130_000,
    "Identity cache size": 50_000,
  };
  for (const entry of [chain, parts]) {
    const report = await run([...checkers.tsc, entry], { cwd });
    for (const [name, bound] of Object.entries(bounds)) {
      const count = Number(new RegExp(`${name}: +(\\d+)`).exec(report)[1]);
      assert.ok(count < bound, `${name}: ${count}`);
    }
  }
  await run([...checkers.deno, parts], { cwd });
});

if (haveBrowser()) {
  const profile = useBrowser();
  Deno.test("loaded in a browser: as one file, in a Web Worker, and through a bundler", async () => {
    const folder = await installTarball();
    await Deno.remove(join(folder, "data"), { recursive: true }).catch(() => {});
    await using server = await listen([DENO, "run", "-A", "server.ts"], folder);
    await using files = serveFiles(folder);
    await using scene = new Scene(server);
    const dist = "/node_modules/uplink-edge/dist";
    const pinging = (file) =>
      `import { Uplink } from "${dist}/${file}";
      const count = await new Uplink({ url: "${server.url}" }).dispatch("/ping");`;
    writeFileSync(
      join(folder, "index.html"),
      `<script type="module">${pinging("uplink.min.js")} document.write(count)</script>`,
    );
    writeFileSync(join(folder, "web_worker.js"), `${pinging("uplink.full.min.js")} postMessage(count)`);
    writeFileSync(join(folder, "bundled.js"), await bundle(join(folder, "client.ts")));
    const page = await (await profile(scene)).visit(`${files.origin}/index.html`);
    await page.getByText("1", { exact: true }).waitFor();
    const inWorker = () =>
      new Promise((resolve) =>
        new Worker("web_worker.js", { type: "module" }).onmessage = (e) => resolve(e.data)
      );
    assert.equal(await page.evaluate(inWorker), 2);
    assert.equal(
      await page.evaluate(async (url) => (await import("/bundled.js")).ping(url), server.url),
      "pinged 3, saw 3",
    );
  });
}
