// Tracks what guards and views have read, and finds those that a change affects.
import type { Json } from "../../../protocol/json.ts";
import { type Extent, isBeyond, isWithin, toExtent } from "../../../protocol/lists.ts";
import type { ReadonlyList } from "../../app/list_types.ts";
import { MultiMap } from "../../common/multi_map.ts";
import { LISTS } from "../kinds/lists/kind.ts";
import { STORES } from "../kinds/stores/kind.ts";
import type { ChangeSet } from "../storage/stored_kind.ts";
import { changedParts } from "./part_reads.ts";
import type { StateReader } from "./state_reader.ts";

/** The ids that a range depends on: those within its bounds, and only up to `edge` if the range was full. */
interface Span {
  list: string;
  extent: Extent;
  edge: string | undefined;
}

// Besides a store's key, these name what can be read. No key has a control character.
const anyOf = (list: string): string => `${list}\0any`;
const countOf = (list: string): string => `${list}\0count`;
const rangesOf = (list: string): string => `${list}\0ranges`;
const itemOf = (list: string, id: string): string => `${list}\0item ${id}`;

/** A `get` and a `list` that note what is read through them, even if reading it throws. */
export class ReadTracker {
  readonly names = new Set<string>();
  readonly spans: Span[] = [];

  constructor(private readonly reader: StateReader) {}

  readonly get = (name: string): Json => {
    const store = this.reader.resolve(name);
    this.names.add(store.key);
    return this.reader.read(store).value;
  };

  readonly list = (name: string): ReadonlyList => {
    const { key } = this.reader.lists.resolve(name);
    const list = this.reader.lists.open(name);
    const note = (read: string): unknown => this.names.add(read).add(anyOf(key));
    return {
      get: (id) => {
        note(itemOf(key, id));
        return list.get(id);
      },
      range: (range) => {
        const span: Span = { list: key, extent: toExtent(range), edge: undefined };
        note(rangesOf(key));
        this.spans.push(span);
        const items = list.range(range);
        if (items.length === span.extent.size) span.edge = items.at(span.extent.fromEnd ? 0 : -1)?.id;
        return items;
      },
      get count(): number {
        note(countOf(key));
        return list.count;
      },
    };
  };
}

/** Guards or views, indexed by what they have read. */
export class Dependents<Dependent> {
  readonly #reads = new Map<Dependent, Pick<ReadTracker, "names" | "spans">>();
  readonly #byName = new MultiMap<string, Dependent>();

  get size(): number {
    return this.#reads.size;
  }

  all(): Dependent[] {
    return [...this.#reads.keys()];
  }

  /** Replaces the dependent's earlier reads. */
  set(dependent: Dependent, { names, spans }: ReadTracker): void {
    const before = this.#reads.get(dependent)?.names;
    for (const name of before ?? []) if (!names.has(name)) this.#byName.delete(name, dependent);
    for (const name of names) if (!before?.has(name)) this.#byName.add(name, dependent);
    if (names.size > 0) this.#reads.set(dependent, { names: new Set(names), spans });
    else this.#reads.delete(dependent);
  }

  delete(dependent: Dependent): void {
    for (const name of this.#reads.get(dependent)?.names ?? []) this.#byName.delete(name, dependent);
    this.#reads.delete(dependent);
  }

  affected(changes: ChangeSet): Set<Dependent> {
    const found = new Set<Dependent>();
    const add = (name: string): void => this.#byName.get(name)?.forEach((dependent) => found.add(dependent));
    for (const change of changes.of(STORES)) {
      add(change.key);
      for (const name of changedParts(change, (name) => !!this.#byName.get(name))) add(name);
    }
    for (const { key, cleared, items } of changes.of(LISTS)) {
      if (!this.#byName.get(anyOf(key))) continue;
      if (cleared) add(anyOf(key));
      let growth = 0;
      for (const [id, { existed, item }] of items) {
        add(itemOf(key, id));
        growth += Number(!!item) - Number(existed);
      }
      if (growth !== 0) add(countOf(key));
      const ids = [...items.keys()];
      for (const dependent of this.#byName.get(rangesOf(key)) ?? []) {
        const { spans } = this.#reads.get(dependent)!;
        if (spans.some((span) => span.list === key && ids.some((id) => covers(span, id)))) {
          found.add(dependent);
        }
      }
    }
    return found;
  }
}

function covers({ extent, edge }: Span, id: string): boolean {
  return isWithin(extent, id) && (edge === undefined || !isBeyond(extent, edge, id));
}
