import { UplinkError } from "../../../../protocol/errors.ts";
import type { Json } from "../../../../protocol/json.ts";
import { type Extent, type Item, toExtent } from "../../../../protocol/lists.ts";
import type { ListRule, Resolved } from "../../../app/definition.ts";
import type { ReadonlyList } from "../../../app/list_types.ts";
import { checkId } from "../../../app/readable.ts";
import type { KindContext } from "../../storage/stored_kind.ts";
import { stageMigration } from "../../values/migration.ts";
import type { SchemaOutputs } from "../../values/schema_outputs.ts";
import { type SizedValue, StagedValue } from "../../values/staged_value.ts";
import type { ListHead, Lists, StoredItem } from "./lists.ts";

export type ListName = Resolved<ListRule>;

export type Row<Stored = StoredItem> = [id: string, item: Stored];

/** The bytes that an item adds to a range besides its id and value. */
const ROW_OVERHEAD = 20;
const ABSENT: SizedValue = { value: null, size: 4 };

/** Read-only access to lists. Items are always in the schema version that the app declares. */
export class ListReader {
  /** A task may keep a reader after the state has been reloaded, so the table is looked up each time. */
  constructor(private readonly context: KindContext, readonly table: () => Lists) {}

  resolve(name: string): ListName {
    const { definition } = this.context;
    return definition.resolve(definition.lists, name);
  }

  head({ key }: ListName): Readonly<ListHead> {
    return this.table().head(key);
  }

  /** The head, for a client that is about to get items. This may commit, so the state must be writable. */
  headForClient(list: ListName): Readonly<ListHead> {
    const { shape, count } = this.head(list);
    const declared = schemaVersionOf(list);
    if (count > 0 && shape !== declared) this.table().setSchemaVersion(list.key, declared);
    return this.head(list);
  }

  item(list: ListName, id: string): StoredItem | undefined {
    const item = this.table().item(list.key, id);
    return item && this.#upToDate(list, id, item);
  }

  rows(list: ListName, extent: Extent): { rows: Row[]; more: boolean } {
    const ids = this.table().ids(list.key, { ...extent, size: this.bounded(extent).size + 1 });
    const rows = this.load(list, ids.slice(0, extent.size));
    return { rows, more: ids.length > rows.length };
  }

  /** Caps the extent at one item over the limit, which is enough to refuse it. */
  bounded(extent: Extent): Extent {
    return { ...extent, size: Math.min(extent.size, this.context.limits.rangeItems + 1) };
  }

  /** Loads these adjacent ids, and throws at the limit of a range. `own` gives a transaction's staged items. */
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
        this.#upToDate(list, id, (stored ??= this.table().prefetch(list.key, ids))(id)!);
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

  checkId(list: ListName, id: unknown): string {
    return checkId(list, id, this.context.limits.keyBytes);
  }

  /** An item's value, to be changed under its list's schema and limits. */
  stage(
    { key, rule: { schema } }: ListName,
    outputs: SchemaOutputs | undefined,
    from: SizedValue = ABSENT,
  ): StagedValue {
    const { depth, itemBytes: maxBytes } = this.context.limits;
    const subject = `an item of "${key}"`;
    return new StagedValue(from, { subject, schema, maxBytes, depth, tooLarge: "item_too_large", outputs });
  }

  /** Adds the items that are read to `outputs`, since the action may store them elsewhere. */
  open(name: string, outputs?: SchemaOutputs): ReadonlyList {
    const list = this.resolve(name);
    const count = (): number => this.head(list).count;
    return {
      get: (id) => {
        const item = this.item(list, this.checkId(list, id));
        if (item) outputs?.add(list.rule.schema, item);
        return item?.value;
      },
      range: (range) => {
        const extent = toExtent(range);
        const rows = this.load(list, this.table().ids(list.key, this.bounded(extent)));
        if (outputs) rows.forEach(([, item]) => outputs.add(list.rule.schema, item));
        return toItems(rows, extent);
      },
      get count(): number {
        return count();
      },
    };
  }

  #upToDate(list: ListName, id: string, item: StoredItem): StoredItem {
    return item.shape === schemaVersionOf(list) ? item : this.#migrate(list, id, item);
  }

  /** Writes nothing, since a list may be too long to migrate at once. The item's next change stores the result. */
  #migrate(list: ListName, id: string, old: StoredItem): StoredItem {
    const { key, rule } = list;
    const subject = `The item ${JSON.stringify(id)} of "${key}"`;
    const staged = this.stage(list, undefined, old);
    stageMigration(staged, { subject, key, value: old.value, from: old.shape ?? 1 }, rule);
    const { value, size } = staged.finish();
    return { ...old, value, size };
  }
}

/** The list's schema version in its stored form, which is undefined for 1. */
export function schemaVersionOf({ rule }: ListName): number | undefined {
  return rule.version === 1 ? undefined : rule.version;
}

export function weighRow(id: string, { size }: Pick<SizedValue, "size">): number {
  return id.length + size + ROW_OVERHEAD;
}

/** In rising order. */
export function toItems(rows: Row<SizedValue>[], { fromEnd }: Extent): Item<Json>[] {
  const items = rows.map(([id, { value }]) => ({ id, value }));
  return fromEnd ? items.reverse() : items;
}
