// For the scripts that make fixtures. The tests never need this, as a clone may not have the released commits.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/bundle.ts";
import { run } from "../../scripts/processes.ts";

/** A folder with a commit's files, which lasts until this process ends. */
export async function sourceOf(release) {
  const source = await Deno.makeTempDir();
  addEventListener("unload", () => rmSync(source, { recursive: true }));
  await run(["git", "archive", "--output", join(source, "source.tar"), release], { cwd: ROOT });
  await run(["tar", "-xf", "source.tar"], { cwd: source });
  return source;
}
