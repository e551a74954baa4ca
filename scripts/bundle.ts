import * as esbuild from "esbuild";
import { fileURLToPath } from "node:url";

export const ROOT: string = fileURLToPath(new URL("../", import.meta.url));

/** Resolves Deno's `npm:name@version/path` as `name/path`. */
const npmSpecifiers: esbuild.Plugin = {
  name: "npm-specifiers",
  setup(build): void {
    build.onResolve(
      { filter: /^npm:/ },
      ({ path, kind }) =>
        build.resolve(path.replace(/^npm:(@?[^@]+)@[^/]+/, "$1"), { kind, resolveDir: ROOT }),
    );
  },
};

/** An entry and all that it imports, as the text of one ES module. */
export async function bundle(entry: string, options: esbuild.BuildOptions = {}): Promise<string> {
  const { outputFiles } = await esbuild.build({
    absWorkingDir: ROOT,
    entryPoints: [entry],
    bundle: true,
    format: "esm",
    target: "es2022",
    external: ["cloudflare:*"],
    plugins: [npmSpecifiers],
    logLevel: "silent",
    ...options,
    write: false,
  });
  return outputFiles![0].text;
}
