// `deno run -A tests/released/make.ts <release>` rebuilds that folder of built/ from the released commit.
// The result is committed, as a clone may not have that commit. Libraries are left out, and come from npm.
import * as esbuild from "esbuild";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/bundle.ts";
import { CLIENT_ENTRIES, RELEASES } from "./releases.ts";
import { sourceOf } from "./source.ts";

/** Besides the fixture app: the benchmark's servers, and the app that has followers. Paths are the release's own. */
const MORE_SERVERS = {
  "cb4b6e8": { bench_deno: "bench/servers/uplink_deno.ts", bench_worker: "bench/servers/uplink_worker.ts" },
  "7fb5c6c": {
    audience_deno: "tests/fixture/audience_deno.ts",
    audience_worker: "tests/fixture/audience_worker.ts",
  },
};

const [release] = Deno.args;
if (!RELEASES.includes(release)) throw new Error(`Name one of the releases: ${RELEASES.join(", ")}`);
const built = join(ROOT, "tests/released/built", release);
const source = await sourceOf(release);

const withoutVersions = {
  name: "without-versions",
  setup: (build) =>
    build.onResolve({ filter: /^npm:/ }, ({ path }) => ({
      path: path.replace(/^npm:(@?[^@]+)@[^/]+/, "$1"),
      external: true,
    })),
};
const options = {
  absWorkingDir: source,
  bundle: true,
  format: "esm",
  target: "esnext",
  packages: "external",
  plugins: [withoutVersions],
  // Names stay, so that a stack trace can be read.
  minifyWhitespace: true,
  lineLimit: 500,
  banner: { js: `// Built from commit ${release} by tests/released/make.ts.` },
};

rmSync(built, { recursive: true, force: true });
await esbuild.build({
  ...options,
  stdin: {
    contents: CLIENT_ENTRIES[release].map((path) => `export * from "./${path}";`).join(""),
    resolveDir: source,
  },
  outfile: join(built, "client.js"),
});
await esbuild.build({
  ...options,
  entryPoints: {
    deno: "tests/fixture/deno.ts",
    worker: "tests/fixture/worker.ts",
    ...MORE_SERVERS[release],
  },
  splitting: true,
  outdir: built,
});
await esbuild.stop();
