// The one way to a program that a machine with only Node and npm may lack.
//
// `deno task test` takes all such programs off PATH (see runner.ts), so a test that does not ask here fails on
// every machine, and not only on a new one.
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";
import { QUICK } from "./servers.ts";

/** `names` are what it may be called, `variable` may give its path, and the rest is how to get it. */
export const PROGRAMS = {
  chromium: {
    names: ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable"],
    variable: "CHROME_BIN",
    debian: "chromium",
  },
  firefox: { names: ["firefox-esr", "firefox"], variable: "FIREFOX_BIN", debian: "firefox-esr" },
  curl: { debian: "curl" },
  git: { debian: "git" },
  nginx: { debian: "nginx" },
  sqlite3: { debian: "sqlite3" },
  varnishd: { debian: "varnish" },
};

/** Debian keeps the caches where an ordinary user's PATH does not look. */
const MACHINE_PATH = [process.env.MACHINE_PATH ?? process.env.PATH, "/usr/sbin"].join(delimiter);

/** For each program that was asked for, the folder of its launcher, or undefined if it is missing. */
const folders = new Map();
let root;

export function findOnMachine(names) {
  return MACHINE_PATH.split(delimiter).flatMap((folder) => names.map((name) => join(folder, name)))
    .find(existsSync);
}

/**
 * Whether tests that need the program can be declared. If not, it declares one in their place,
 * which is skipped and says how to get the program. Under CI that one fails.
 */
export function have(name) {
  if (QUICK) return false;
  if (!folders.has(name)) {
    const path = find(name);
    folders.set(name, path && writeLauncher(name, path));
    if (!path) declareMissing(name);
  }
  return !!folders.get(name);
}

/** What to start for a program that `have` has found. */
export function pathOf(name) {
  return join(folderOf(name), name);
}

/** The environment in which a command, or a shell's script, finds that program by its name. */
export function envWith(name) {
  return { PATH: folderOf(name) + delimiter + process.env.PATH };
}

function folderOf(name) {
  if (!folders.get(name)) throw new Error(`Declare a test that needs ${name} under if (have("${name}"))`);
  return folders.get(name);
}

function find(name) {
  if (process.env.HIDE_PROGRAMS === "1") return undefined;
  const { names = [name], variable } = PROGRAMS[name];
  return variable && process.env[variable] || findOnMachine(names);
}

function declareMissing(name) {
  const { debian, variable } = PROGRAMS[name];
  const fix = `apt-get install ${debian}, or ${variable ? `set ${variable}` : "put it on PATH"}`;
  const inCi = process.env.CI === "true";
  Deno.test({
    name: `${inCi ? "MISSING" : "SKIPPED"}: the tests that need ${name}. To get it: ${fix}`,
    ignore: !inCi,
    fn: () => Promise.reject(new Error(`CI must run every test, and has no ${name}`)),
  });
}

/** The program itself gets the whole PATH: Varnish runs a C compiler, and a browser starts as a script. */
function writeLauncher(name, path) {
  if (!root) {
    root = Deno.makeTempDirSync({ prefix: "uplink-programs-" });
    addEventListener("unload", () => rmSync(root, { recursive: true }));
  }
  const folder = join(root, name);
  const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  mkdirSync(folder);
  const script = `#!/bin/sh\nexport PATH=${quote(MACHINE_PATH)}\nexec ${quote(path)} "$@"\n`;
  writeFileSync(join(folder, name), script, { mode: 0o755 });
  return folder;
}
