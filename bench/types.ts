// `deno task bench:types`: the CPU time that it takes to type-check a generated app and a client of it.
import { cpSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../scripts/bundle.ts";
import { run } from "../scripts/processes.ts";
import { checkers, writeLargeApp } from "../tests/install/large_app.ts";

const cwd = await Deno.makeTempDir();
try {
  await run(["npm", "run", "prepare"], { cwd: ROOT });
  const copy = (from: string, to: string): void =>
    cpSync(realpathSync(join(ROOT, from)), join(cwd, "node_modules", to), { recursive: true });
  for (const name of ["dist", "package.json"]) copy(name, `uplink-edge/${name}`);
  for (const name of ["zod", "hono"]) copy(`node_modules/${name}`, name);
  Deno.writeTextFileSync(join(cwd, "package.json"), '{ "type": "module" }');
  for (const [stores, parts] of [[2, 0], [30, 0], [60, 0], [30, 10], [60, 10]]) {
    const entry = writeLargeApp(cwd, stores, parts);
    for (const [name, command] of Object.entries<string[]>(checkers)) {
      const output = await run(["bash", "-c", 'TIMEFORMAT="%U+%S"; time "$@"', "", ...command, entry], {
        cwd,
      });
      const [user, system] = output.trim().split("\n").at(-1)!.split("+").map(Number);
      const layout = parts ? `${parts} parts` : "one chain";
      console.log(
        `${stores} stores, ${5 * stores} actions, ${layout}, ${name}: ${(user + system).toFixed(1)} s`,
      );
    }
  }
} finally {
  await Deno.remove(cwd, { recursive: true });
}
