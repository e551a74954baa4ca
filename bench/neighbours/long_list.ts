// What is done to a whole list of 1,000,000 items.
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import type { ServerProcess } from "../../scripts/server_process.ts";
import { waitLong } from "../measure.ts";
import { scaled } from "../options.ts";
import type { Figures } from "../scenario.ts";
import { besideQuietHub } from "./quiet_hub.ts";
import { command, databaseIn, prepared, startServer } from "./server.ts";

const LIST = "long";
const LENGTH = scaled(1_000_000);
const FILL_AT_ONCE = 2000;
/** More than the deletions that can be in a hub's log without having been applied to the items' rows. */
const LAST_FEW = 20_000;

const exportIn = (folder: string): string => join(folder, "export.jsonl");

const filled = prepared({}, async (server, folder) => {
  for (let left = LENGTH; left > 0; left -= FILL_AT_ONCE) {
    await command(server, "append", LIST, Math.min(left, FILL_AT_ONCE));
  }
  await command(server, "export", exportIn(folder));
});

/** Counts up to `LAST_FEW`. No call tells when deleted items have left the disk, so this reads the file. */
function rowsLeft({ data }: ServerProcess): number {
  using database = new DatabaseSync(databaseIn(data), { readOnly: true, timeout: 5000 });
  const query = "SELECT count(*) AS count FROM (SELECT 1 FROM uplink_records WHERE key GLOB ? LIMIT ?)";
  return Number(database.prepare(query).get(`item:/lists/${LIST}*`, LAST_FEW)!.count);
}

async function expectLength(server: ServerProcess, expected: number): Promise<void> {
  const length = await command(server, "count", LIST);
  if (length !== expected) throw new Error(`The list has ${length} items, and should have ${expected}`);
}

async function removing(remove: (server: ServerProcess) => Promise<void>): Promise<Figures> {
  await using server = await startServer({ copyOf: await filled() });
  if (rowsLeft(server) === 0) throw new Error("The list has no rows to delete. Use a larger --scale");
  const figures = await besideQuietHub(server, () => remove(server));
  await expectLength(server, 0);
  return figures;
}

export function destroying(): Promise<Figures> {
  return removing(async (server) => {
    await command(server, "destroy");
    await waitLong(() => rowsLeft(server) === 0, "The hub's rows were not deleted");
  });
}

export function clearing(): Promise<Figures> {
  return removing(async (server) => {
    await command(server, "clear", LIST);
    await waitLong(async () => {
      const left = rowsLeft(server);
      // The last rows go with the hub's next checkpoint, which takes more writes.
      if (left > 0 && left < LAST_FEW) await command(server, "append", "other", 500);
      return left === 0;
    }, "The list's rows were not deleted");
  });
}

export async function importing(): Promise<Figures> {
  const path = exportIn(await filled());
  await using server = await startServer();
  const figures = await besideQuietHub(server, () => command(server, "import", path));
  await expectLength(server, LENGTH);
  return figures;
}

export async function exporting(): Promise<Figures> {
  await using server = await startServer({ copyOf: await filled() });
  const path = exportIn(server.folder);
  const figures = await besideQuietHub(server, () => command(server, "export", path));
  if (Deno.statSync(path).size < 100 * LENGTH) throw new Error("The export is too short to hold the list");
  return figures;
}
