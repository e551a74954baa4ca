import { setMember } from "./batch.ts";
import type { Database } from "./database.ts";
import { decodeEntries, type UpdateHeader } from "./log_entries.ts";
import { replayEdit } from "../kinds/lists/lists.ts";
import type { Log } from "./log.ts";
import type { Receipts } from "./receipts.ts";
import type { Records } from "./records.ts";
import { replay, STORE } from "../kinds/stores/stores.ts";

/** What the log has of one store since the checkpoint. */
interface Logged {
  /** Something whose `value` the patches apply to. Without one, that is the saved record. */
  base?: string;
  patches: string[];
  header?: UpdateHeader;
  version?: number;
}

/** Enough of an update to file it without parsing it. */
const UPDATE_START = /^\{"type":"update","key":("(?:[^"\\]|\\.)*"),"version":(\d+),"(from|value)"/;

/** Brings the records from the last checkpoint to the end of the log. No store is loaded until it is read. */
export function recover(database: Database, log: Log, records: Records, receipts: Receipts): void {
  const stores = new Map<string, Logged>();
  for (const row of log.rowsAfter(log.head.seq)) {
    let visible = 0;
    for (const { header, body } of decodeEntries(row.text)) {
      if (header.type === "event") visible = Math.max(visible, header.seq);
      else if (header.type === "update") visible = Math.max(visible, fileUpdate(stores, header, body));
      else if (header.type === "receipt") receipts.apply(header.session, header.id, header.acked, body);
      else if (header.type === "item") replayEdit(records, header, JSON.parse(body));
      else if (header.type === "member") {
        setMember(records, header.key, header.path, parse(body), body.length);
      } // Format 1 logged a store's `initial` as a record, before its first patch.
      else if (header.key.startsWith(STORE)) stores.set(header.key, { base: body, patches: [] });
      else records.set(header.key, parse(body), body.length);
    }
    log.advance(row, visible);
  }
  for (const [key, { base, patches, header, version }] of stores) {
    if (header!.deleted) records.set(key, { version, size: 0 }, 0);
    else {
      const held = patches.reduce((sum, patch) => sum + patch.length, base?.length ?? 0);
      records.setLazily(
        key,
        () => replay(base ?? database.readRecord(key), patches, header!),
        header!.size,
        held,
      );
    }
  }
}

/** Returns the update's version. */
function fileUpdate(stores: Map<string, Logged>, header: UpdateHeader, body: string): number {
  const [, name, version, kind] = UPDATE_START.exec(body)!;
  const key = STORE + JSON.parse(name);
  const logged: Logged = kind === "value" ? { base: body, patches: [] } : stores.get(key) ?? { patches: [] };
  if (kind === "from") logged.patches.push(body);
  stores.set(key, { ...logged, header, version: Number(version) });
  return Number(version);
}

function parse(body: string): object | undefined {
  return body ? JSON.parse(body) : undefined;
}
