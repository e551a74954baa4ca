import { UplinkError } from "../../../protocol/errors.ts";
import { type CoreHeader, decodeEntries } from "./log_entries.ts";
import type { Receipts } from "./receipts.ts";
import type { KindStorage, Replay, StoredKind } from "./stored_kind.ts";

/** Brings the records from the last checkpoint to the end of the log. */
export function recover(storage: KindStorage, kinds: readonly StoredKind[], receipts: Receipts): void {
  const { log } = storage;
  const replays = [...kinds.flatMap((kind) => kind.replay?.(storage) ?? []), replayCore(storage, receipts)];
  for (const row of log.rowsAfter(log.head.seq)) {
    for (const entry of decodeEntries(row.text)) {
      if (replays.some((replay) => replay.apply(entry))) continue;
      if (typeof entry.header.type !== "string") throw new TypeError("A log entry of the hub has no type");
      const problem = `The hub's log has an entry of the unknown type ${JSON.stringify(entry.header.type)}`;
      throw new UplinkError("unsupported_format", `${problem}. Deploy the app and the Uplink that wrote it`);
    }
    log.advance(row);
  }
  for (const replay of replays) replay.finish?.();
}

function replayCore({ log, records }: KindStorage, receipts: Receipts): Replay {
  const parse = (body: string): object | undefined => body ? JSON.parse(body) : undefined;
  return {
    apply({ header: given, body }): boolean {
      const header = given as CoreHeader;
      if (header.type === "event") log.noteVisible(header.seq);
      else if (header.type === "receipt") receipts.apply(header.session, header.id, header.acked, body);
      else if (header.type === "record") records.set(header.key, parse(body), body.length);
      else if (header.type === "member") records.setMember(header.key, header.path, parse(body), body.length);
      else return false;
      return true;
    },
  };
}
