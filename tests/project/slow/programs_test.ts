// The suite passes with only Node and npm, since every other program is behind one gate.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { ROOT } from "../../../scripts/bundle.ts";
import { Child } from "../../../scripts/processes.ts";
import { PROGRAMS } from "../../harness/programs.ts";

const read = (path) => readFileSync(join(ROOT, path), "utf8");

const machine = await Deno.makeTempDir();
Deno.test.afterAll(() => Deno.remove(machine, { recursive: true }));
for (const name of ["curl", "git", "unheard-of"]) {
  writeFileSync(join(machine, name), "#!/bin/sh\necho it ran\n", { mode: 0o755 });
}

/** The README's command, for one file, on a machine that has those three programs. */
async function runSuite(filter, env) {
  const PATH = machine + delimiter + Deno.env.get("PATH");
  const command = [
    Deno.execPath(),
    "task",
    "test",
    "tests/project/fixture/needs_curl.ts",
    "--filter",
    filter,
  ];
  const suite = new Child(command, {
    cwd: ROOT,
    env: { PATH, MACHINE_PATH: PATH, CI: "", HIDE_PROGRAMS: "", NO_COLOR: "1", ...env },
  });
  const [{ success }] = await Promise.all([suite.status, suite.drained]);
  const results = Array.from(
    suite.output.matchAll(/=> (.*) \.\.\. (ok|ignored|FAILED)/g),
    ([, name, result]) => `${result} ${name}`,
  );
  return { success, results };
}

const HOW = "the tests that need curl. To get it: apt-get install curl, or put it on PATH";

Deno.test("a missing program skips its tests, with one line that says how to get it", async () => {
  assert.deepEqual(await runSuite("/through|curl/", { HIDE_PROGRAMS: "1" }), {
    success: true,
    results: [`ignored SKIPPED: ${HOW}`],
  });
});

Deno.test("a missing program fails under CI", async () => {
  assert.deepEqual(await runSuite("/through|curl/", { HIDE_PROGRAMS: "1", CI: "true" }), {
    success: false,
    results: [`FAILED MISSING: ${HOW}`],
  });
});

Deno.test("a program that is installed starts through the gate, and in no other way", async () => {
  assert.deepEqual((await runSuite("gate", { CI: "true" })).results, [
    "ok through the gate",
    "FAILED around the gate: beside another program",
    "FAILED around the gate: directly",
    "FAILED around the gate: by a shell",
    "FAILED around the gate: by Node's module",
    "FAILED around the gate: a program that it does not know",
    "FAILED around the gate: without asking first",
  ]);
});

Deno.test("nothing that the suite runs names a system folder, or makes a PATH of its own", () => {
  const gate = [
    "tests/harness/programs.ts",
    "tests/harness/runner.ts",
    "tests/project/slow/programs_test.ts",
  ];
  // These have tasks of their own.
  const apart = /^(tests\/(install\/vite|cluster\/docs)\.ts|scripts\/cluster\/)|node_modules/;
  const waysAround = /["'`\s]\/(usr|s?bin|opt|snap)\/|\bPATH\b|MACHINE_PATH|clearEnv|findOnMachine/;
  const files = ["tests", "scripts"]
    .flatMap((folder) =>
      readdirSync(join(ROOT, folder), { recursive: true }).map((name) => `${folder}/${name}`)
    )
    .filter((path) => /\.(tsx?|cjs)$/.test(path) && !apart.test(path));
  assert.deepEqual(files.filter((path) => waysAround.test(read(path))).sort(), gate);
});

Deno.test("CI installs each program, and the README says what it adds", () => {
  for (const [name, { debian }] of Object.entries(PROGRAMS)) {
    assert.ok(read(".ci/run").includes(`missing+=(${debian})`), name);
    assert.ok(read("README.md").includes(`| \`${debian}\``), name);
  }
});
