import { bundle, ROOT } from "../../../scripts/bundle.ts";

const AsyncFunction = (async () => {}).constructor;

/**
 * Returns a function that loads a new copy of `entry`, as an isolate does, with some globals replaced. The global
 * `workers` stands for the module "cloudflare:workers".
 */
export async function sandbox(entry) {
  const stdin = { contents: `import * as all from "./${entry}"; loaded(all);`, resolveDir: ROOT };
  const code = (await bundle("", { entryPoints: [], stdin, conditions: ["workerd"] })).replace(
    /^import (\{.*\}) from "cloudflare:workers"/gm,
    (_, names) => `const ${names.replaceAll(" as ", ": ")} = workers`,
  );
  return (globals) =>
    new Promise((loaded, reject) => {
      const load = new AsyncFunction("loaded", ...Object.keys(globals), `"use strict"; ${code}`);
      load(loaded, ...Object.values(globals)).catch(reject);
    });
}
