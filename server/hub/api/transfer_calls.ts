// The handlers of the hub calls that carry the pages of an export or an import.
import type { RecordPage } from "../lifecycle/export_file.ts";
import type { Lifecycle } from "./call.ts";

/** A page of small records has many times as many, which would make one long turn. */
const RECORDS_AT_ONCE = 1000;

export async function readExport(
  hub: Lifecycle,
  id: string,
): Promise<{ records: RecordPage; done: boolean }> {
  await hub.nextTurn();
  return hub.exports.read(id);
}

/** An empty page only keeps the import open. */
export async function writeImport(hub: Lifecycle, id: string, page: RecordPage): Promise<void> {
  let start = 0;
  do {
    await hub.nextTurn();
    hub.imports.write(id, page.slice(start, start += RECORDS_AT_ONCE));
  } while (start < page.length);
}

/** The id is of an export or of an import. */
export function cancelTransfer({ exports, imports }: Lifecycle, id: string): Promise<void> {
  exports.end(id);
  return imports.cancel(id);
}
