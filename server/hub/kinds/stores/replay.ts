import type { Update } from "../../../../protocol/messages.ts";
import { applyPatch } from "../../../../protocol/patch.ts";
import type { CoreHeader } from "../../storage/log_entries.ts";
import type { KindStorage, Replay } from "../../storage/stored_kind.ts";
import { freeze } from "../../values/freeze.ts";
import { STORE, type StoreRecord, type UpdateHeader } from "./stores.ts";

/** What the log has of one store since the checkpoint. */
interface Logged {
  /** JSON whose `value` the patches apply to. Without it, they apply to the saved record. */
  base?: string;
  patches: string[];
  header?: UpdateHeader;
  version?: number;
}

/** Finds an update's key and version without parsing its value. */
const UPDATE_START = /^\{"type":"update","key":("(?:[^"\\]|\\.)*"),"version":(\d+),"(from|value)"/;

/** Only groups the updates by store. A store's value is built when it is first read. */
export function replayStores({ database, records, log }: KindStorage): Replay {
  const stores = new Map<string, Logged>();
  return {
    apply({ header: given, body }): boolean {
      const header = given as CoreHeader | UpdateHeader;
      // @backcompat 0.1.0: it logged a store's `initial` as a record, before the first patch.
      if (header.type === "record" && header.key.startsWith(STORE)) {
        stores.set(header.key, { base: body, patches: [] });
        return true;
      }
      if (header.type !== "update") return false;
      const [, name, version, form] = UPDATE_START.exec(body)!;
      const key = STORE + JSON.parse(name);
      const logged: Logged = form === "from" && stores.get(key) || { patches: [] };
      if (form === "from") logged.patches.push(body);
      else logged.base = body;
      stores.set(key, { ...logged, header, version: Number(version) });
      log.noteVisible(Number(version));
      return true;
    },
    finish(): void {
      for (const [key, { base, patches, header, version }] of stores) {
        const build = (): StoreRecord => toRecord(base ?? database.readRecord(key), patches, header!);
        const held = patches.reduce((sum, patch) => sum + patch.length, base?.length ?? 0);
        if (header!.deleted) records.set(key, { version, size: 0 }, 0);
        else records.setLazily(key, build, header!.size, held);
      }
    },
  };
}

/** The updates are applied as one patch, so that each container is copied once. */
function toRecord(base: string | undefined, updates: string[], { size, shape }: UpdateHeader): StoreRecord {
  const [start, ...rest]: Update[] = [base ?? "{}", ...updates].map((text) => JSON.parse(text));
  const value = applyPatch(freeze(start.value!), rest.flatMap((update) => update.diff!));
  return { version: (rest.at(-1) ?? start).version, size, value, shape };
}
