import type { Change } from "../../../../protocol/draft.ts";
import { UplinkError } from "../../../../protocol/errors.ts";
import type { Json } from "../../../../protocol/json.ts";
import { compareIds, isWithin, type Item, type Range, toExtent } from "../../../../protocol/lists.ts";
import type { List } from "../../../app/list_types.ts";
import { sortable } from "../../storage/sorted_keys.ts";
import type { ChangeLine, OpenTransaction, Staged } from "../../storage/stored_kind.ts";
import { mistake } from "../../values/draft_errors.ts";
import type { SchemaOutputs } from "../../values/schema_outputs.ts";
import type { StagedValue } from "../../values/staged_value.ts";
import { type ListName, type ListReader, schemaVersionOf, toItems } from "./list_reader.ts";
import type { ItemChange, ListChange, Lists, StoredItem } from "./lists.ts";

interface StagedItem {
  existed: boolean;
  sizeBefore: number;
  /** What `value` began at, if that is the stored item. */
  base: StoredItem | undefined;
  /** Undefined once it is deleted. */
  value: StagedValue | undefined;
}

type ListWrite = [change: ListChange, appended: number];

/** An id that `append` could give. If `set` is given one, as when a list is copied, `append` goes on after it. */
const LOOKS_APPENDED = /^0\d{15}$/;
/** `set` does not move `append` this far, which would use up its numbers. So from here on an id may be taken. */
const FIRST_UNRESERVED = 1e15;

/** One list as a transaction sees and changes it. A write that throws leaves it as it was. */
export class StagedList implements List {
  readonly #staged = new Map<string, StagedItem>();
  /** The items whose `update` is running. */
  readonly #updating: string[] = [];
  #cleared = false;
  #count: number;
  #appended: number;

  constructor(
    private readonly reader: ListReader,
    private readonly list: ListName,
    private readonly outputs: SchemaOutputs,
    private readonly tx: OpenTransaction,
  ) {
    ({ count: this.#count, appended: this.#appended } = reader.head(list));
  }

  get count(): number {
    this.tx["~checkOpen"]();
    return this.#count;
  }

  // Arrow functions, so that a handler may destructure them.
  readonly get = (id: string): Json | undefined => {
    const staged = this.#staged.get(this.#check(id));
    const item = staged ? staged.value : this.#stored(id);
    return item && this.outputs.add(this.list.rule.schema, item);
  };

  readonly range = (range: Range): Item[] => {
    this.tx["~checkOpen"]();
    const { reader, list } = this;
    const extent = reader.bounded(toExtent(range));
    const own = [...this.#staged].filter(([id]) => isWithin(extent, id));
    const deleted = own.filter(([, { value }]) => !value).length;
    const stored = this.#cleared
      ? []
      : reader.table().ids(list.key, { ...extent, size: extent.size + deleted });
    const ids = stored.filter((id) => !this.#staged.has(id))
      .concat(own.flatMap(([id, { value }]) => value ? [id] : []))
      .sort((a, b) => extent.fromEnd ? compareIds(b, a) : compareIds(a, b))
      .slice(0, extent.size);
    const rows = reader.load(list, ids, (id) => this.#staged.get(id)?.value);
    for (const [, item] of rows) this.outputs.add(list.rule.schema, item);
    return toItems(rows, extent);
  };

  readonly append = (given: unknown): string => {
    this.tx["~checkOpen"]();
    const value = this.reader.stage(this.list, this.outputs);
    value.set(given);
    let id;
    do id = sortable(++this.#appended); while (this.#appended >= FIRST_UNRESERVED && this.#has(id));
    this.#put(id, { existed: false, sizeBefore: 0, base: undefined, value }, false);
    return id;
  };

  readonly set = (id: string, given: unknown): void => {
    const staged = this.#stage(this.#checkNotUpdating(id));
    const value = staged.value ?? this.reader.stage(this.list, this.outputs);
    value.set(given);
    this.#put(id, { ...staged, value }, !!staged.value);
    if (LOOKS_APPENDED.test(id)) this.#appended = Math.max(this.#appended, Number(id));
  };

  readonly update = (id: string, change: Change): Json => {
    const staged = this.#stage(this.#checkNotUpdating(id));
    if (!staged.value) {
      const problem = `"${this.list.key}" has no item ${JSON.stringify(id)}`;
      throw new UplinkError("not_found", `${problem}. Look with get, or make it with set`);
    }
    this.#updating.push(id);
    try {
      const value = staged.value.update(change);
      this.#staged.set(id, staged);
      return value;
    } finally {
      this.#updating.pop();
    }
  };

  readonly delete = (id: string): boolean => {
    const staged = this.#staged.get(this.#checkNotUpdating(id));
    const stored = staged ? undefined : this.#unmigrated(id);
    if (!staged?.value && !stored) return false;
    const { existed, sizeBefore } = staged ?? { existed: true, sizeBefore: stored!.size };
    this.#put(id, { existed, sizeBefore, base: undefined, value: undefined }, true);
    return true;
  };

  readonly clear = (): void => {
    this.tx["~checkOpen"]();
    if (this.#updating.length > 0) this.#checkNotUpdating(this.#updating[0]);
    this.#staged.clear();
    this.#cleared = this.reader.head(this.list).count > 0;
    this.#count = 0;
  };

  /** What there is to commit as `version`, if anything. Writing what an item already holds is no change. */
  finish(version: number): ListWrite | undefined {
    const items = new Map<string, ItemChange>();
    const shape = schemaVersionOf(this.list);
    for (const [id, { existed, sizeBefore, base, value: staged }] of this.#staged) {
      if (!staged) {
        if (existed) items.set(id, { existed, sizeBefore, item: undefined, patch: undefined });
        continue;
      }
      const { value, size, patch } = staged.finish();
      // A patch applies to the stored value, and a migrated base differs from that.
      const patchable = base !== undefined && base.shape === shape;
      if (patchable && patch.length === 0) continue;
      const text = patchable ? JSON.stringify(patch).slice(1, -1) : undefined;
      const item = { version, size, value, shape };
      items.set(id, { existed, sizeBefore, item, patch: text && text.length < size ? text : undefined });
    }
    // An id that was given out is never given again, even if its item has gone already.
    if (items.size === 0 && !this.#cleared && this.#appended === this.reader.head(this.list).appended) return;
    return [{ key: this.list.key, cleared: this.#cleared, items }, this.#appended];
  }

  #check(id: unknown): string {
    this.tx["~checkOpen"]();
    return this.reader.checkId(this.list, id);
  }

  #checkNotUpdating(id: string): string {
    if (!this.#updating.includes(id)) return this.#check(id);
    return mistake(`Inside its own update, an item of "${this.list.key}" was written. Change the draft`);
  }

  #has(id: string): boolean {
    const staged = this.#staged.get(id);
    return !!(staged ? staged.value : this.#unmigrated(id));
  }

  /** An item that cannot be migrated can still be deleted. */
  #unmigrated(id: string): StoredItem | undefined {
    return this.#cleared ? undefined : this.reader.table().item(this.list.key, id);
  }

  #stored(id: string): StoredItem | undefined {
    return this.#cleared ? undefined : this.reader.item(this.list, id);
  }

  #stage(id: string): StagedItem {
    const staged = this.#staged.get(id);
    if (staged) return staged;
    const base = this.#stored(id);
    const value = base && this.reader.stage(this.list, this.outputs, base);
    return { existed: !!base, sizeBefore: base?.size ?? 0, base, value };
  }

  #put(id: string, staged: StagedItem, wasThere: boolean): void {
    this.#staged.set(id, staged);
    this.#count += Number(!!staged.value) - Number(wasThere);
  }
}

export class StagedLists implements Staged<ListChange> {
  readonly #opened = new Map<string, StagedList>();
  #writes: ListWrite[] = [];

  constructor(
    private readonly lists: Lists,
    private readonly tx: OpenTransaction,
    private readonly outputs: SchemaOutputs,
  ) {}

  open(name: string): StagedList {
    const { reader } = this.lists;
    const list = reader.resolve(name);
    let staged = this.#opened.get(list.key);
    if (!staged) this.#opened.set(list.key, staged = new StagedList(reader, list, this.outputs, this.tx));
    return staged;
  }

  finish(version: number): boolean {
    this.#writes = [...this.#opened.values()].map((list) => list.finish(version)).filter((write) => !!write);
    return this.#writes.length > 0;
  }

  commit(): ListChange[] {
    for (const [change, appended] of this.#writes) this.lists.write(change, appended);
    return this.#writes.map(([change]) => change);
  }

  *describe(): Iterable<ChangeLine> {
    for (const [{ key, cleared, items }] of this.#writes) {
      if (cleared) yield [key, "clear", ""];
      for (const [id, { existed, item }] of items) {
        yield [key, item ? existed ? "replace" : "add" : "remove", id, item?.value];
      }
    }
  }
}
