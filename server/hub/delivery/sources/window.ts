import { type Extent, isBeyond, isWithin, type WindowStep } from "../../../../protocol/lists.ts";
import type { WindowName } from "../../../app/readable.ts";
import { type ListReader, type Row, toItems, weighRow } from "../../kinds/lists/list_reader.ts";
import type { ItemChange, ListChange } from "../../kinds/lists/lists.ts";
import type { Subscription } from "../sessions/connection.ts";

interface Entry {
  id: string;
  bytes: number;
}

/** What a window holds, as of the last durable batch. The values stay in storage. */
interface Outline {
  /** In rising order. */
  entries: Entry[];
  more: boolean;
}

/** What a client can build on: as of commit `known`, it has this window, or the same in a smaller `size`. */
export interface Footing {
  known: number;
  size?: number;
}

/** One range of one list, for all who subscribe to it. It only ever reads durable state. */
export class Window {
  readonly subscriptions = new Set<Subscription>();
  #outline: Outline | undefined;

  /** Unless it `remembers` its outline, it has to be read whole for each change. */
  constructor(private readonly reader: ListReader, readonly name: WindowName, readonly remembers: boolean) {}

  /** Whether a change may matter to it, going by its bounds alone. */
  concerns({ cleared, items }: ListChange): boolean {
    if (cleared) return true;
    for (const id of items.keys()) if (isWithin(this.name.extent, id)) return true;
    return false;
  }

  /** Follows a batch. Returns its message, "" if there is none, or nothing if only `catchUp` can tell. */
  advance(change: ListChange): string | undefined {
    const outline = this.#outline;
    this.#outline = undefined;
    if (!outline || change.cleared) return;
    try {
      const steps = this.#apply(change, outline);
      this.#outline = outline;
      return steps.length > 0 ? this.#message(`"diff":[${steps}]`) : "";
    } catch {
      // `catchUp` meets the same error, and there it reaches the subscribers.
    }
  }

  /** The message for a client, from the items as they are now. So it shows nothing that has since gone. */
  catchUp({ known, size }: Footing): string | undefined {
    const { list, extent } = this.name;
    const { version, removed } = this.reader.head(list);
    const current = version <= known && size === undefined;
    if (current && (this.#outline || !this.remembers)) return;
    const { rows, more } = this.reader.rows(list, extent);
    if (this.remembers) this.#outline = { entries: toEntries(rows, extent), more };
    if (current) return;
    // A removal may have pulled in items that are old, and that the client has never had.
    if (removed > known) {
      return this.#message(`"value":${JSON.stringify({ items: toItems(rows, extent), more })}`);
    }
    const steps: WindowStep[] = size === undefined ? [] : [["base", size]];
    rows.forEach(([id, item], place) => {
      if (item.version > known || place >= (size ?? Infinity)) steps.push(["put", id, item.value]);
    });
    steps.push(["more", more]);
    return this.#message(`"diff":${JSON.stringify(steps)}`);
  }

  /** Changes the outline, and returns the steps as JSON. */
  #apply({ items }: ListChange, outline: Outline): string[] {
    const { list, extent } = this.name;
    const { entries, more: hadMore } = outline;
    const edge = hadMore ? entries.at(extent.fromEnd ? 0 : -1)!.id : undefined;
    const changes = new Map<string, ItemChange>();
    let lostBeyond = false;
    for (const [id, change] of items) {
      if (!isWithin(extent, id)) continue;
      if (edge !== undefined && isBeyond(extent, edge, id)) lostBeyond ||= !change.item;
      else if (place(entries, id, change)) changes.set(id, change);
    }

    const surplus = entries.length - extent.size;
    if (surplus > 0) {
      for (const { id } of entries.splice(extent.fromEnd ? 0 : extent.size, surplus)) changes.delete(id);
      outline.more = true;
    } else if (hadMore && (surplus < 0 || lostBeyond)) {
      const beyond = { ...extent, size: -surplus, [extent.fromEnd ? "before" : "after"]: edge };
      const { rows, more } = this.reader.rows(list, beyond);
      for (const [id, item] of rows) {
        const pulledIn = { existed: false, item, patch: undefined };
        place(entries, id, pulledIn);
        changes.set(id, pulledIn);
      }
      outline.more = more;
    }

    const steps = Array.from(changes, ([id, change]) => toStep(id, change));
    if (steps.length > 0) {
      this.reader.checkRange(list, entries.length, entries.reduce((sum, { bytes }) => sum + bytes, 0));
    }
    if (outline.more !== hadMore) steps.push(`["more",${outline.more}]`);
    return steps;
  }

  #message(body: string): string {
    const { version } = this.reader.head(this.name.list);
    return `{"type":"update","key":${JSON.stringify(this.name.key)},"version":${version},${body}}`;
  }
}

/** Adds, replaces or removes an entry. Returns whether that did anything. */
function place(entries: Entry[], id: string, { item }: ItemChange): boolean {
  let [low, high] = [0, entries.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (entries[middle].id < id) low = middle + 1;
    else high = middle;
  }
  const held = entries[low]?.id === id;
  if (item) entries.splice(low, Number(held), { id, bytes: weighRow(id, item) });
  else if (held) entries.splice(low, 1);
  return held || !!item;
}

function toStep(id: string, { item, patch }: ItemChange): string {
  if (patch !== undefined) return `["edit",${JSON.stringify(id)},[${patch}]]`;
  return JSON.stringify((item ? ["put", id, item.value] : ["drop", id]) satisfies WindowStep);
}

function toEntries(rows: Row[], { fromEnd }: Extent): Entry[] {
  const entries = rows.map(([id, item]) => ({ id, bytes: weighRow(id, item) }));
  return fromEnd ? entries.reverse() : entries;
}
