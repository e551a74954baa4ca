import type { Definition } from "../app/definition.ts";
import { badDefinition } from "../common/errors.ts";

/** Cloudflare's id for the deployed version. It changes with the code, and also with a secret or a binding. */
export function versionId(env: Record<string, unknown>): string | undefined {
  return (env.CF_VERSION_METADATA as { id?: string } | undefined)?.id || undefined;
}

/** Returns a check that reports, once, if nothing names the build. */
export function createVersionCheck(
  definition: Definition,
): (env: Record<string, unknown>, hub: string) => void {
  let reported = false;
  return (env, hub) => {
    if (reported || definition.options.version || versionId(env)) return;
    reported = true;
    const problem =
      "One deploy cannot be told from the next, so open sockets keep their old log-ins and values";
    const fix = 'Add [version_metadata] with binding = "CF_VERSION_METADATA" to wrangler.toml. ' +
      "On a cluster, give the app a new `version` with each deploy";
    definition.report(badDefinition(`${problem}. ${fix}`), hub, "naming the build");
  };
}
