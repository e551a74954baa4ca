import { UplinkError } from "../../../../protocol/errors.ts";
import { byteLength, type Json } from "../../../../protocol/json.ts";
import { type Extent, type Item, toExtent } from "../../../../protocol/lists.ts";
import type { ListRule, Resolved } from "../../../app/definition.ts";
import type { ReadonlyList } from "../../../app/list_types.ts";
import { badRequest } from "../../../common/errors.ts";
import type { KindContext } from "../../storage/stored_kind.ts";
import { stageMigration } from "../../values/migration.ts";
import type { ReadValues } from "../../values/read_values.ts";
import { type SizedValue, StagedValue } from "../../values/staged_value.ts";
import type { ListHead, Lists, StoredItem } from "./lists.ts";

export type ListName = Resolved<ListRule>;

/** An item with its id. */
export type Row<Stored = StoredItem> = [id: string, item: Stored];

/** What an item weighs in a range besides its id and value. */
const ROW_OVERHEAD = 20;
const ABSENT: SizedValue = { value: null, size: 4 };

/** The lists, for everyone who only reads them. No item is ever seen here in an older shape. */
export class ListReader {
  /** A task may keep a reader for longer than the hub keeps its state, so the table is looked up each time. */
  constructor(private readonly context: KindContext, private readonly table: () => Lists) {}

  resolve(name: string): ListName {
    const { definition } = this.context;
    return definition.resolve(definition.lists, name);
  }

  head({ key }: ListName): Readonly<ListHead> {
    return this.table().head(key);
  }

  /** The head for a client that is about to hold items. It may commit, so the state must be open. */
  headForClient(list: ListName): Readonly<ListHead> {
    const { shape, count } = this.head(list);
    if (count > 0 && shape !== shapeOf(list)) this.table().reshape(list.key, shapeOf(list));
    return this.head(list);
  }

  has({ key }: ListName, id: string): boolean {
    return this.table().item(key, id) !== undefined;
  }

  item(list: ListName, id: string): StoredItem | undefined {
    const item = this.table().item(list.key, id);
    return item && this.#inShape(list, id, item);
  }

  /** Starting from the end that the extent names. */
  ids({ key }: ListName, extent: Extent): string[] {
    return this.table().ids(key, extent);
  }

  /** Starting from the end that the extent names. */
  rows(list: ListName, extent: Extent): { rows: Row[]; more: boolean } {
    const ids = this.ids(list, { ...extent, size: this.bounded(extent).size + 1 });
    const rows = this.load(list, ids.slice(0, extent.size));
    return { rows, more: ids.length > rows.length };
  }

  /** No larger than it takes to find out that a range is over its limit. */
  bounded(extent: Extent): Extent {
    return { ...extent, size: Math.min(extent.size, this.context.limits.rangeItems + 1) };
  }

  /**
   * The items with these ids, which are neighbours. `own` gives those that a transaction has written.
   * It stops as soon as they are more than one range may hold.
   */
  load<Own extends SizedValue = never>(
    list: ListName,
    ids: string[],
    own?: (id: string) => Own | undefined,
  ): Row<StoredItem | Own>[] {
    this.checkRange(list, ids.length, 0);
    let stored: ((id: string) => StoredItem | undefined) | undefined;
    let bytes = 0;
    return ids.map((id) => {
      const item = own?.(id) ??
        this.#inShape(list, id, (stored ??= this.table().run(list.key, ids))(id)!);
      this.checkRange(list, ids.length, bytes += weighRow(id, item));
      return [id, item];
    });
  }

  checkRange({ key }: ListName, items: number, bytes: number): void {
    const { rangeItems, rangeBytes } = this.context.limits;
    if (items <= rangeItems && bytes <= rangeBytes) return;
    const limit = items > rangeItems ? `${rangeItems} items` : `${rangeBytes} bytes`;
    throw new UplinkError("range_too_large", `A range of "${key}" is over ${limit}. Read it in pages`);
  }

  checkId({ key }: ListName, id: unknown): string {
    if (typeof id !== "string") {
      throw badRequest(`An id in "${key}" must be a string, and is ${typeof id}`);
    }
    const { keyBytes } = this.context.limits;
    if (3 * id.length <= keyBytes || byteLength(id) <= keyBytes) return id;
    throw new UplinkError("key_too_long", `An id in "${key}" is longer than ${keyBytes} bytes`);
  }

  /** An item's value, to be changed under its list's schema and limits. */
  stage(
    { key, rule: { schema } }: ListName,
    reads: ReadValues | undefined,
    from: SizedValue = ABSENT,
  ): StagedValue {
    const { depth, itemBytes: maxBytes } = this.context.limits;
    const subject = `an item of "${key}"`;
    return new StagedValue(from, { subject, schema, maxBytes, depth, tooLarge: "item_too_large", reads });
  }

  /** The `list` that guards and tasks are given. */
  readonly open = (name: string): ReadonlyList => this.openNoting(name, undefined);

  /** As `open`, for those whose transaction may store what they have read. */
  openNoting(name: string, reads: ReadValues | undefined): ReadonlyList {
    const list = this.resolve(name);
    const count = (): number => this.head(list).count;
    return {
      get: (id) => {
        const item = this.item(list, this.checkId(list, id));
        if (item) reads?.add(list.rule.schema, item);
        return item?.value;
      },
      range: (range) => {
        const extent = toExtent(range);
        const ids = this.ids(list, this.bounded(extent));
        const rows = this.load(list, ids);
        if (reads) { for (const [, item] of rows) reads.add(list.rule.schema, item); }
        return toItems(rows, extent);
      },
      get count(): number {
        return count();
      },
    };
  }

  #inShape(list: ListName, id: string, item: StoredItem): StoredItem {
    return item.shape === shapeOf(list) ? item : this.#migrate(list, id, item);
  }

  /** Nothing is written: a list may be too long to go through. The item's next change stores the result. */
  #migrate(list: ListName, id: string, old: StoredItem): StoredItem {
    const { key, rule } = list;
    const subject = `The item ${JSON.stringify(id)} of "${key}"`;
    const staged = this.stage(list, undefined, old);
    stageMigration(staged, { subject, key, value: old.value, from: old.shape ?? 1 }, rule);
    const { value, size } = staged.finish();
    return { ...old, value, size };
  }
}

/** As it is stored. */
export function shapeOf({ rule }: ListName): number | undefined {
  return rule.version === 1 ? undefined : rule.version;
}

export function weighRow(id: string, { size }: SizedValue): number {
  return id.length + size + ROW_OVERHEAD;
}

/** In rising order. */
export function toItems(rows: Row<SizedValue>[], { fromEnd }: Extent): Item<Json>[] {
  const items = rows.map(([id, { value }]) => ({ id, value }));
  return fromEnd ? items.reverse() : items;
}
