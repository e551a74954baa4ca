// `deno task test:vite`: a new Vite project outside the checkout installs the package, and is checked, tested and run.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { ROOT } from "../../scripts/bundle.ts";
import { Child, reservePort, run } from "../../scripts/processes.ts";
import { OFFLINE } from "../../scripts/wrangler.ts";
import { haveBrowser, useBrowser } from "../harness/browser.ts";
import { Scene } from "../harness/suite.ts";
import { VITE_PROJECT } from "./vite_project.ts";

const cwd = await Deno.makeTempDir();
Deno.test.afterAll(() => Deno.remove(cwd, { recursive: true }));
const env = {
  // The project's own Node 22 comes first.
  PATH: join(cwd, "node_modules/.bin") + delimiter + Deno.env.get("PATH"),
  ...OFFLINE,
  WRANGLER_HIDE_BANNER: "true",
  NO_COLOR: "1",
};
const inProject = (command) => run(command.split(" "), { cwd, env });

Deno.test("it installs, with Hono, and the manual's wrangler.toml", async () => {
  const manual = readFileSync(join(ROOT, "docs/deployment.md"), "utf8");
  const files = { ...VITE_PROJECT, "wrangler.toml": /```toml\n(.*?)```/s.exec(manual)[1] };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  await run([Deno.execPath(), "task", "pack", "--pack-destination", cwd], { cwd: ROOT });
  const tarball = readdirSync(cwd).find((name) => name.endsWith(".tgz"));
  await inProject(`npm install --no-audit --no-fund --no-update-notifier ./${tarball}`);
  assert.match(await inProject("node --version"), /^v22\./);
});

Deno.test("the page checks without Workers' types, and the Worker with them", async () => {
  await inProject("tsc -p tsconfig.page.json");
  await inProject("wrangler types");
  await inProject("tsc -p tsconfig.worker.json");
});

Deno.test("its own tests pass under Vitest", async () => {
  assert.match(await inProject("vitest run"), /Tests +3 passed \(3\)/);
});

Deno.test("a plain Node process that used the kit exits by itself", async () => {
  const script = `import { testUplink } from "uplink-edge/testing"; import { app } from "./app.ts";
    const test = testUplink(app, { env: { GREETING: "Hi" } });
    console.log(await test.connect({ user: { id: "ada" } }).dispatch("/greet", "Ada"), "note");
    await test.close();
    setTimeout(() => process.exit(1), 3000).unref();`;
  assert.match(await run(["node", "--input-type=module", "-e", script], { cwd, env }), /^1 note/m);
});

if (haveBrowser()) {
  const profile = useBrowser();
  for (const mode of ["dev", "preview"]) {
    Deno.test(`it runs under vite ${mode}`, async () => {
      if (mode === "preview") await inProject("vite build");
      await Deno.remove(join(cwd, ".wrangler/state"), { recursive: true }).catch(() => {});
      const port = reservePort();
      const process = new Child(`vite ${mode} --host 127.0.0.1 --port ${port}`.split(" "), { cwd, env });
      await using scene = new Scene({ process });
      scene.cleanups.push(() => process.stop("SIGTERM"));
      await scene.play(async () => {
        await process.listening(port);
        const page = await (await profile(scene)).visit(`http://127.0.0.1:${port}/`);
        await page.getByText("Greet").click();
        await page.getByText("Hello, Vite").waitFor();
        await page.reload();
        await page.getByText("Hello, Vite").waitFor();
        assert.match(
          await (await fetch(`http://127.0.0.1:${port}/describe`)).text(),
          /^Hello from \d+ bytes/,
        );
      });
    });
  }
}
