import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/bundle.ts";
import { Child, run } from "../../scripts/processes.ts";
import { until } from "../harness/wait.ts";

export const LEGACY = join(ROOT, "tests/legacy");
/** Written last, so that an interrupted install is done again. */
const RECEIPT = "node_modules/.installed";

/**
 * Installs the old clients from their lockfile, apart from the project's own dependencies. Their .npmrc keeps
 * install scripts from running, and any registry's address out of the lockfile.
 */
export async function installLegacy(folder = LEGACY) {
  // Test files run side by side, and only one may install.
  using lock = await Deno.open(join(folder, "package.json"));
  await lock.lock(true);
  const read = (path) => existsSync(join(folder, path)) ? readFileSync(join(folder, path), "utf8") : "";
  // The last is npm's list of what it has installed, which changes if anyone installs in another way.
  const state = () =>
    [".npmrc", "package.json", "package-lock.json", "node_modules/.package-lock.json"].map(read).join();
  if (read(RECEIPT) === state()) return;
  await run(["npm", "ci", "--prefer-offline"], { cwd: folder });
  writeFileSync(join(folder, RECEIPT), state());
}

/** Starts a real client in a Node process of its own. `saw` waits until it has reported something. */
export function drive(scene, name, options = {}) {
  const key = `/any/${crypto.randomUUID().slice(0, 8)}`;
  const settings = JSON.stringify({ key, hub: scene.hub, ...options });
  const child = new Child(["node", "drive.cjs", name, scene.server.origin, settings], {
    cwd: LEGACY,
    env: { NODE_ENV: "production" },
  });
  scene.cleanups.push(() => child.stop());
  const all = (what) =>
    child.output.split("\n").slice(0, -1).filter((line) => line.startsWith(`{"${what}":`)).map((line) =>
      JSON.parse(line)[what]
    );
  const saw = (what, ...expected) =>
    until(() =>
      all(what).some((value) => expected.every((one) => JSON.stringify(one) === JSON.stringify(value)))
    )
      .then(
        () => all(what).at(-1),
        () => Promise.reject(new Error(`No ${what} ${expected} in:\n${child.output}`)),
      );
  return { key, all, saw };
}

if (import.meta.main) await installLegacy();
