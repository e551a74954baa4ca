// The old clients are installed in one way, from their lockfile.
import assert from "node:assert/strict";
import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { run } from "../../../scripts/processes.ts";
import { installLegacy, LEGACY } from "../legacy.ts";

Deno.test("the old clients' lockfile pins each package by its hash, and names no registry", () => {
  const { packages: { "": _, ...packages } } = JSON.parse(readFileSync(join(LEGACY, "package-lock.json")));
  assert.ok(Object.keys(packages).length > 100);
  assert.deepEqual(Object.entries(packages).filter(([, one]) => one.resolved || !one.integrity), []);
});

Deno.test("an install is redone when the lockfile or the installed packages change, and only then", async () => {
  await using stack = new AsyncDisposableStack();
  const cwd = stack.adopt(await Deno.makeTempDir(), (path) => Deno.remove(path, { recursive: true }));
  const has = (name) => existsSync(join(cwd, "node_modules", name));
  cpSync(join(LEGACY, ".npmrc"), join(cwd, ".npmrc"));
  writeFileSync(join(cwd, "package.json"), "{}");
  for (const name of ["first", "second"]) {
    mkdirSync(join(cwd, name));
    writeFileSync(join(cwd, name, "package.json"), JSON.stringify({ name, version: "1.0.0" }));
  }
  await run(["npm", "install", "./first"], { cwd });
  await installLegacy(cwd);
  writeFileSync(join(cwd, "node_modules/untouched"), "");
  await installLegacy(cwd);
  assert.ok(has("untouched"));

  await run(["npm", "install", "--package-lock-only", "./second"], { cwd });
  await installLegacy(cwd);
  assert.ok(has("second"));

  await run(["npm", "uninstall", "--no-save", "first"], { cwd });
  assert.ok(!has("first"));
  await installLegacy(cwd);
  assert.ok(has("first"));
});
