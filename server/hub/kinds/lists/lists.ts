import type { Json } from "../../../../protocol/json.ts";
import type { Extent } from "../../../../protocol/lists.ts";
import { applyPatch } from "../../../../protocol/patch.ts";
import { encodeEntry } from "../../storage/log_entries.ts";
import { type KindStorage, NO_CHANGES, type Replay } from "../../storage/stored_kind.ts";
import { freeze } from "../../values/freeze.ts";
import { decodeId, encodeId, itemPrefix, keysWithin } from "./item_keys.ts";
import { ListReader } from "./list_reader.ts";

/** What is kept of a list besides its items. */
export interface ListHead {
  /** The last commit that changed it. */
  version: number;
  /** The last commit that removed an item or changed the schema version. The items' versions do not show those. */
  removed: number;
  count: number;
  /** Part of each item's key, so that clearing is one write. */
  generation: number;
  /** The number in the last id that `append` gave. */
  appended: number;
  /** The schema version when a window last read the list. Absent for 1. */
  shape?: number;
}

export interface StoredItem {
  /** The last commit that changed it. */
  version: number;
  size: number;
  value: Json;
  /** The schema version that it was written in. Absent for 1. */
  shape?: number;
}

/** What a commit or a batch did to one item. */
export interface ItemChange {
  /** Whether it was there before. After a clear, none was. */
  existed: boolean;
  /** Its size before, or 0. */
  sizeBefore: number;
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

/** The body of this log entry is a patch to an item's value. */
interface EditHeader {
  type: "item";
  key: string;
  version: number;
  size: number;
}

export const HEAD = "list:";
const HEAD_SIZE = 100;
/** What an item's record has besides its key and value. */
const ITEM_OVERHEAD = 50;
const EMPTY: ListHead = Object.freeze({ version: 0, removed: 0, count: 0, generation: 0, appended: 0 });

/** The lists of a hub. Each item is a record. */
export class Lists {
  /** For transactions. One reader serves them all. */
  readonly reader: ListReader;
  /** The ids of optimistic items that the latest action was given. Reading an item removes its id. */
  unmatchedIds: Set<string> | undefined;
  #pending = new Map<string, ListChange>();

  constructor(private readonly storage: KindStorage) {
    this.reader = new ListReader(storage.context, () => this);
  }

  head(key: string): Readonly<ListHead> {
    return this.storage.records.get<ListHead>(HEAD + key) ?? EMPTY;
  }

  /** In whatever schema version it was written. */
  item(key: string, id: string): StoredItem | undefined {
    const item = frozen(this.storage.records.peek(this.#prefix(key) + encodeId(id)));
    if (item) this.unmatchedIds?.delete(id);
    return item;
  }

  /** A faster `item` for these adjacent ids, which are in rising or falling order. */
  prefetch(key: string, ids: string[]): (id: string) => StoredItem | undefined {
    const prefix = this.#prefix(key);
    const [first, last] = [ids[0], ids.at(-1)!].sort().map((id) => prefix + encodeId(id));
    const fetched = ids.length > 1 ? this.storage.records.prefetch(first, last) : undefined;
    return (id) => frozen(this.storage.records.peek(prefix + encodeId(id), fetched));
  }

  /** In falling order if the extent is `fromEnd`. */
  ids(key: string, extent: Extent): string[] {
    if (extent.size === 0 || this.head(key).count === 0) return [];
    const prefix = this.#prefix(key);
    const query = { ...keysWithin(prefix, extent), limit: extent.size, reverse: extent.fromEnd };
    return this.storage.records.keys(query).map((found) => decodeId(found.slice(prefix.length)));
  }

  /** Adds to the batch's current commit, which must be the version of the changed items. */
  write(change: ListChange, appended: number): void {
    const { key } = change;
    const head = { ...this.head(key), version: this.storage.batch.seq, appended };
    if (change.cleared) {
      this.storage.pendingDeletes.add(this.#prefix(key));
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
    this.storage.batch.put(HEAD + key, head, HEAD_SIZE);
    this.#addToPending(change);
  }

  /** A commit of its own, after which every client's window has to be sent whole. */
  setSchemaVersion(key: string, shape: number | undefined): void {
    const version = this.storage.batch.nextCommit();
    this.storage.batch.put(HEAD + key, { ...this.head(key), version, removed: version, shape }, HEAD_SIZE);
  }

  seal(): readonly ListChange[] {
    if (this.#pending.size === 0) return NO_CHANGES;
    const changes = [...this.#pending.values()];
    this.#pending = new Map();
    return changes;
  }

  #prefix(key: string): string {
    return itemPrefix(key, this.head(key).generation);
  }

  #writeItem(key: string, { item, patch }: ItemChange): void {
    const { batch, records } = this.storage;
    const size = item ? item.size + key.length + ITEM_OVERHEAD : key.length;
    // A record that the batch already logs whole needs no patch.
    if (!item || patch === undefined || batch.logsWhole(key)) return batch.put(key, item, size);
    records.set(key, item, size);
    const header: EditHeader = { type: "item", key, version: item.version, size: item.size };
    batch.add(encodeEntry<EditHeader>(header, `[${patch}]`));
  }

  #addToPending(change: ListChange): void {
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
  return { ...first, item, patch: joins ? `${first.patch},${patch}` : undefined };
}

export function replayEdits({ records }: KindStorage): Replay {
  return {
    apply({ header, body }): boolean {
      if (header.type !== "item") return false;
      const { key, version, size } = header as EditHeader;
      const before = records.peek<StoredItem>(key)!;
      const value = applyPatch(freeze(before.value), JSON.parse(body));
      records.set(key, { ...before, version, size, value }, size + key.length + ITEM_OVERHEAD);
      return true;
    },
  };
}
