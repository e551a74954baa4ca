import { existsSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/bundle.ts";
import { Child, run } from "../../scripts/processes.ts";
import { until } from "./wait.ts";

export const LEGACY = join(ROOT, "tests/legacy");

/** The old clients are installed apart from the project's own dependencies, and run no install script. */
export async function installLegacy() {
  // Test files run side by side, and only one may install.
  using lock = await Deno.open(join(LEGACY, "package.json"));
  await lock.lock(true);
  if (existsSync(join(LEGACY, "node_modules/.package-lock.json"))) return;
  await run(["npm", "install", "--ignore-scripts", "--no-audit", "--no-fund"], { cwd: LEGACY });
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
