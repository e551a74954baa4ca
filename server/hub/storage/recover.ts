import type { Update } from "../../../protocol/messages.ts";
import type { Database } from "./database.ts";
import { decodeEntries } from "./entries.ts";
import { addReceipt } from "./receipts.ts";
import type { State } from "./state.ts";
import { storeRecordKey } from "./stores.ts";

/** Brings the records from the last checkpoint to the end of the log. */
export function recover({ records, stores, log }: State, database: Database): void {
  const changed = new Map<string, { updates: Update[]; size: number; deleted?: boolean }>();
  for (const { seq, text } of database.readLog(log.head.seq)) {
    let visible = false;
    for (const { header, body } of decodeEntries(text)) {
      visible ||= header.type === "update" || header.type === "event";
      if (header.type === "receipt") addReceipt(records, header.session, header.id, header.acked, body);
      else if (header.type === "record") {
        records.set(header.key, body ? JSON.parse(body) : undefined, body.length);
        changed.delete(header.key);
      } else if (header.type === "update") {
        const update: Update = JSON.parse(body);
        const key = storeRecordKey(update.key);
        const updates = changed.get(key)?.updates ?? [];
        updates.push(update);
        changed.set(key, { ...header, updates });
      }
    }
    log.advance(seq, text.length, visible);
  }
  for (const { updates, size, deleted } of changed.values()) stores.recover(updates, size, deleted);
}
