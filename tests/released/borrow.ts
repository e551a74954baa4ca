// Declares some of the ordinary tests again, with the released client or the released server in place of today's.
import assert from "node:assert/strict";
import { join, relative, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { bundle, ROOT } from "../../scripts/bundle.ts";
import { CLIENT_ENTRIES, releasedServer } from "./releases.ts";

function useServerOf(release) {
  const entries = (prefix) =>
    JSON.stringify({
      deno: releasedServer(release, "deno", prefix),
      workerd: releasedServer(release, "workerd", prefix),
    });
  return `import { AUDIENCE } from "./follow/audience.ts";
    import { FIXTURE } from "./harness/servers.ts";
    Object.assign(FIXTURE, ${entries()});
    Object.assign(AUDIENCE, ${entries("audience_")});`;
}

/**
 * Bundles the tests and their harness, so that each side has a copy of its own, and nothing else.
 * The files in `replaced` become the released client.
 */
function linker(replaced) {
  return {
    name: "linker",
    setup(build) {
      build.onResolve({ filter: /./ }, ({ path, resolveDir }) => {
        if (!path.startsWith(".")) return { path, external: true };
        const file = relative(ROOT, resolve(resolveDir, path));
        if (file.startsWith("tests/")) return { path: join(ROOT, file) };
        if (replaced.includes(file)) return { path: "client", namespace: "released" };
        return { path: pathToFileURL(join(ROOT, file)).href, external: true };
      });
      // As CommonJS, so that a file may import a newer name for the tests that are not chosen.
      const contents = "module.exports = { ...globalThis.releasedClient }";
      build.onLoad({ filter: /./, namespace: "released" }, () => ({ contents }));
    },
  };
}

/**
 * `side` is the one that is released: "client" or "server".
 * `chosen` has, for each path under tests/, how the names of its tests begin.
 */
export async function borrowTests(release, side, chosen) {
  const label = `${side} of ${release}`;
  const imports = ["released/share_servers.ts", ...Object.keys(chosen)].map((file) => `import "./${file}";`)
    .join("");
  const code = await bundle("", {
    entryPoints: [],
    stdin: {
      contents: (side === "server" ? useServerOf(release) : "") + imports,
      resolveDir: join(ROOT, "tests"),
    },
    target: "esnext",
    plugins: [linker(side === "client" ? CLIENT_ENTRIES[release] : [])],
    define: { "Deno.test": "globalThis.declareIfChosen" },
  });

  const beginnings = Object.values(chosen).flat();
  const missing = new Set(beginnings);
  globalThis.declareIfChosen = Object.assign((name, body) => {
    const beginning = beginnings.find((text) => `${name}`.startsWith(text));
    if (!beginning) return;
    missing.delete(beginning);
    Deno.test(`${label}: ${name}`, body);
  }, Deno.test);
  globalThis.releasedClient = await import(`./built/${release}/client.js`);
  const file = await Deno.makeTempFile({ suffix: ".mjs" });
  try {
    await Deno.writeTextFile(file, code);
    await import(pathToFileURL(file).href);
  } finally {
    await Deno.remove(file);
  }
  Deno.test(`${label}: every chosen test still exists`, () => assert.deepEqual([...missing], []));
}
