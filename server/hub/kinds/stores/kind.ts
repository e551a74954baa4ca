import type { StoredKind } from "../../storage/stored_kind.ts";
import { replayStores } from "./replay.ts";
import { StagedStores } from "./staged_stores.ts";
import { STORE, type StoreChange, Stores } from "./stores.ts";

export const STORES: StoredKind<Stores, StoreChange, StagedStores> = {
  // A deleted store leaves a record, so only the hub's counters tell whether it has stores.
  records: { [STORE]: ["bookkeeping", "disposable", "readFirst"] },
  open: (storage) => new Stores(storage),
  stage: (stores, _, outputs) => new StagedStores(stores, outputs),
  seal: (stores) => stores.seal(),
  replay: replayStores,
};
