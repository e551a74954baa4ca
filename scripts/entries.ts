import { readFileSync } from "node:fs";

/** The package's entries, as package.json lists them: the name to import, and the source file behind it. */
export function readEntries(packageFile: string): Record<string, string> {
  const { name, exports } = JSON.parse(readFileSync(packageFile, "utf8"));
  return Object.fromEntries(
    Object.entries<string>(exports).map((
      [path, built],
    ) => [name + path.slice(1), built.replace(/^\.\/dist\/(.*)\.js$/, "$1.ts")]),
  );
}
