import type { StoredKind } from "../../storage/stored_kind.ts";
import { ITEM } from "./item_keys.ts";
import { type ListChange, Lists, replayEdits } from "./lists.ts";
import { StagedLists } from "./staged_list.ts";

export const LISTS: StoredKind<Lists, ListChange, StagedLists> = {
  records: { [ITEM]: ["bulk"] },
  open: (storage) => new Lists(storage),
  stage: (lists, tx, outputs) => new StagedLists(lists, tx, outputs),
  seal: (lists) => lists.seal(),
  replay: replayEdits,
};
