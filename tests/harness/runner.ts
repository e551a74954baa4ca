// Runs `deno test` with a PATH that has only what every machine with Node and npm has.
import { existsSync, globSync, rmSync, symlinkSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import process from "node:process";
import { ROOT } from "../../scripts/bundle.ts";
import { run } from "../../scripts/processes.ts";
import { findOnMachine } from "./programs.ts";

/** The shell, and the POSIX utilities that the tests and the docs' commands use. */
const UTILITIES = ["sh", "env", "date", "rm"];

async function linkBasics(folder) {
  // A version manager's `node` and `npm` are scripts that need the whole PATH, so this takes the real ones.
  const node = (await run(["node", "-p", "process.execPath"])).trim();
  const besideNode = (name) => [join(dirname(node), name)].find(existsSync) ?? findOnMachine([name]);
  symlinkSync(Deno.execPath(), join(folder, "deno"));
  symlinkSync(node, join(folder, "node"));
  for (const name of ["npm", "npx"]) symlinkSync(besideNode(name), join(folder, name));
  for (const name of UTILITIES) symlinkSync(findOnMachine([name]), join(folder, name));
}

/** The files that match, sorted by name and not by folder, so that one feature's heavy files seldom run at once. */
export function findTests(...patterns) {
  return globSync(patterns, { cwd: ROOT }).sort((a, b) => basename(a).localeCompare(basename(b)));
}

/** Runs the files that the command line names, or else `files`. Its other arguments go on to `deno test`. */
export async function runTests(files, env) {
  const folder = Deno.makeTempDirSync({ prefix: "uplink-path-" });
  addEventListener("unload", () => rmSync(folder, { recursive: true }));
  await linkBasics(folder);
  const named = Deno.args.some((arg) => arg.endsWith(".ts") || arg.startsWith("tests/"));
  const tests = new Deno.Command(Deno.execPath(), {
    args: ["test", "-A", "--no-check", "--parallel", ...Deno.args, ...named ? [] : files],
    cwd: ROOT,
    env: {
      ...env,
      PATH: folder,
      MACHINE_PATH: process.env.MACHINE_PATH ?? process.env.PATH,
      DENO_NO_UPDATE_CHECK: "1",
      npm_config_update_notifier: "false",
    },
  }).spawn();
  for (const signal of ["SIGINT", "SIGTERM"]) Deno.addSignalListener(signal, () => tests.kill(signal));
  Deno.exit((await tests.status).code);
}
