import type { Json } from "../../../../protocol/json.ts";
import type { Extent } from "../../../../protocol/lists.ts";
import { applyPatch, type Operation } from "../../../../protocol/patch.ts";
import type { Batch } from "../../storage/batch.ts";
import { encodeEntry } from "../../storage/log_entries.ts";
import { decodeId, encodeId, itemPrefix, keysWithin } from "./item_keys.ts";
import type { PendingDeletes } from "../../storage/pending_deletes.ts";
import type { Records } from "../../storage/records.ts";
import { freeze } from "../stores/stores.ts";

/** What is kept of a list besides its items. */
export interface ListHead {
  /** The last commit that changed it. */
  version: number;
  /** The last commit that removed an item or changed the shape, which the items that are left do not show. */
  removed: number;
  count: number;
  /** Part of each item's key, so that clearing is one write. */
  generation: number;
  /** The number in the last id that `append` gave. */
  appended: number;
  /** The `version` that the app declared when a window last read it. Absent for 1. */
  shape?: number;
}

export interface StoredItem {
  /** The last commit that changed it. */
  version: number;
  size: number;
  value: Json;
  /** The `version` that the app declared when it was written. Absent for 1. */
  shape?: number;
}

/** What a commit or a batch did to one item. */
export interface ItemChange {
  /** Whether it was there before. After a clear, none was. */
  existed: boolean;
  /** Undefined if it is gone. */
  item: StoredItem | undefined;
  /** A patch's JSON without its brackets, where that is shorter than the value. */
  patch: string | undefined;
}

/** What a commit or a batch did to one list. */
export interface ListChange {
  key: string;
  /** Whether it was cleared, before the changes to `items`. */
  cleared: boolean;
  /** By id. */
  items: Map<string, ItemChange>;
}

export const NO_LISTS: readonly ListChange[] = Object.freeze([]);

export const HEAD = "list:";
const HEAD_SIZE = 100;
/** What an item's record has besides its key and value. */
const ITEM_OVERHEAD = 50;
const EMPTY: ListHead = Object.freeze({ version: 0, removed: 0, count: 0, generation: 0, appended: 0 });

/** The lists' items, a record each. */
export class Lists {
  #pending = new Map<string, ListChange>();

  constructor(
    private readonly records: Records,
    private readonly batch: Batch,
    private readonly pendingDeletes: PendingDeletes,
  ) {}

  head(key: string): Readonly<ListHead> {
    return this.records.get<ListHead>(HEAD + key) ?? EMPTY;
  }

  /** As it is stored, in whatever shape. */
  item(key: string, id: string): StoredItem | undefined {
    return frozen(this.records.peek(this.#prefix(key) + encodeId(id)));
  }

  /** A faster `item` for these ids, which are neighbours, in rising or falling order. */
  run(key: string, ids: string[]): (id: string) => StoredItem | undefined {
    if (ids.length < 2) return (id) => this.item(key, id);
    const prefix = this.#prefix(key);
    const [first, last] = [ids[0], ids.at(-1)!].sort().map((id) => prefix + encodeId(id));
    const fetched = this.records.fetchRun(first, last);
    return (id) => frozen(this.records.peek(prefix + encodeId(id), fetched));
  }

  /** Starting from the end that the extent names. */
  ids(key: string, extent: Extent): string[] {
    if (extent.size === 0 || this.head(key).count === 0) return [];
    const prefix = this.#prefix(key);
    return this.records.keys({ ...keysWithin(prefix, extent), limit: extent.size, reverse: extent.fromEnd })
      .map((found) => decodeId(found.slice(prefix.length)));
  }

  /** Part of the batch's current commit, whose number the items must have. Returns `change`. */
  write(change: ListChange, appended: number): ListChange {
    const { key } = change;
    const head = { ...this.head(key), version: this.batch.seq, appended };
    if (change.cleared) {
      this.pendingDeletes.add(this.#prefix(key));
      head.count = 0;
      head.generation++;
      head.removed = head.version;
    }
    const prefix = itemPrefix(key, head.generation);
    for (const [id, itemChange] of change.items) {
      head.count += Number(!!itemChange.item) - Number(itemChange.existed);
      if (!itemChange.item) head.removed = head.version;
      this.#writeItem(prefix + encodeId(id), itemChange);
    }
    this.batch.put(HEAD + key, head, HEAD_SIZE);
    this.#remember(change);
    return change;
  }

  /** A commit after which no window that a client holds can be built on. */
  reshape(key: string, shape: number | undefined): void {
    const version = this.batch.nextCommit();
    this.batch.put(HEAD + key, { ...this.head(key), version, removed: version, shape }, HEAD_SIZE);
  }

  /** Ends the batch, and returns what it did. */
  seal(): readonly ListChange[] {
    if (this.#pending.size === 0) return NO_LISTS;
    const changes = [...this.#pending.values()];
    this.#pending = new Map();
    return changes;
  }

  #prefix(key: string): string {
    return itemPrefix(key, this.head(key).generation);
  }

  #writeItem(key: string, { item, patch }: ItemChange): void {
    const size = item ? item.size + key.length + ITEM_OVERHEAD : key.length;
    // A record that the batch logs whole, at its end, needs no patch.
    if (!item || patch === undefined || this.batch.logsWhole(key)) return this.batch.put(key, item, size);
    this.records.set(key, item, size);
    this.batch.add(encodeEntry({ type: "item", key, version: item.version, size: item.size }, `[${patch}]`));
  }

  #remember(change: ListChange): void {
    const earlier = this.#pending.get(change.key);
    if (!earlier || change.cleared) {
      this.#pending.set(change.key, { ...change, items: new Map(change.items) });
      return;
    }
    for (const [id, later] of change.items) {
      const first = earlier.items.get(id);
      earlier.items.set(id, first ? combine(first, later) : later);
    }
  }
}

function frozen(item: StoredItem | undefined): StoredItem | undefined {
  if (item) freeze(item.value);
  return item;
}

function combine(first: ItemChange, { item, patch }: ItemChange): ItemChange {
  const joins = item && first.patch && patch && first.patch.length + patch.length < item.size;
  return { existed: first.existed, item, patch: joins ? `${first.patch},${patch}` : undefined };
}

/** Applies a logged edit of an item. */
export function replayEdit(
  records: Records,
  { key, version, size }: { key: string; version: number; size: number },
  patch: Operation[],
): void {
  const before = records.peek<StoredItem>(key)!;
  const item = { ...before, version, size, value: applyPatch(freeze(before.value), patch) };
  records.set(key, item, size + key.length + ITEM_OVERHEAD);
}
