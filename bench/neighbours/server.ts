// The scenario's server, and data folders that are filled once and copied for each run.
import { join } from "node:path";
import type { ServerProcess } from "../../scripts/server_process.ts";
import { DENO_PATCHES, start } from "../contenders.ts";
import type { Commands } from "../servers/neighbours_deno.ts";

const COMMAND_MS = 300_000;

interface Settings {
  /** A folder from `prepared`, whose data the server gets a copy of. */
  copyOf?: string;
  heapMb?: number;
  clockStartsAt?: number;
}

let scratch: string | undefined;

/** A new folder, which lasts until the benchmark ends. */
function newFolder(): string {
  if (!scratch) {
    scratch = Deno.makeTempDirSync({ prefix: "uplink-neighbours-" });
    addEventListener("unload", () => Deno.removeSync(scratch!, { recursive: true }));
  }
  return Deno.makeTempDirSync({ dir: scratch });
}

export function databaseIn(folder: string): string {
  return join(folder, "uplink.sqlite");
}

export async function startServer({ copyOf, heapMb, clockStartsAt }: Settings = {}): Promise<ServerProcess> {
  const flags = heapMb ? [`--v8-flags=--max-old-space-size=${heapMb}`] : [];
  const contender = { ...DENO_PATCHES, entry: "bench/servers/neighbours_deno.ts", flags };
  return await start(contender, { clockStartsAt }, async ({ data }) => {
    if (!copyOf) return;
    await Deno.copyFile(databaseIn(copyOf), databaseIn(data));
    // Otherwise the server's first sync would wait for the whole copy.
    using file = await Deno.open(databaseIn(data));
    await file.sync();
  });
}

export async function command<Name extends keyof Commands>(
  server: ServerProcess,
  name: Name,
  ...args: Parameters<Commands[Name]>
): Promise<Awaited<ReturnType<Commands[Name]>>> {
  const response = await fetch(`${server.origin}/commands/${name}`, {
    method: "POST",
    body: JSON.stringify(args),
    signal: AbortSignal.timeout(COMMAND_MS),
  });
  if (!response.ok) throw new Error(`The server could not ${name}:\n${server.process.output}`);
  return await response.json();
}

/** Returns a function for the folder with what `fill` wrote. Only its first call does the work. */
export function prepared(
  settings: Settings,
  fill: (server: ServerProcess, folder: string) => Promise<void>,
): () => Promise<string> {
  const make = async (): Promise<string> => {
    const folder = newFolder();
    await using server = await startServer(settings);
    await fill(server, folder);
    await command(server, "close");
    await Deno.rename(databaseIn(server.data), databaseIn(folder));
    return folder;
  };
  let made: Promise<string> | undefined;
  return () => made ??= make();
}
