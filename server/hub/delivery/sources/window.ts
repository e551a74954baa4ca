import { type Extent, isBeyond, isWithin, type WindowStep } from "../../../../protocol/lists.ts";
import type { WindowName } from "../../../app/readable.ts";
import { type ListReader, type Row, toItems, weighRow } from "../../kinds/lists/list_reader.ts";
import type { ItemChange, ListChange } from "../../kinds/lists/lists.ts";
import { snapshotMessage } from "../../kinds/stores/stores.ts";
import type { Subscription } from "../sessions/connection.ts";
import { updateMessage } from "./updates.ts";

interface IndexedItem {
  id: string;
  bytes: number;
}

/** Which items a window holds, as of the last durable batch. The values stay in storage. */
interface Index {
  /** In rising order. */
  members: IndexedItem[];
  more: boolean;
}

/** What a client has: this window as of commit `known`, or the same range in a smaller `size`. */
export interface Baseline {
  known: number;
  size?: number;
}

/** One range of one list, for all who subscribe to it. It only ever reads durable state. */
export class Window {
  readonly subscriptions = new Set<Subscription>();
  #index: Index | undefined;

  /** A window that keeps no index is read whole for each change. */
  constructor(private readonly reader: ListReader, readonly name: WindowName, readonly keepsIndex: boolean) {}

  /** Whether a change may affect the window, going by its bounds alone. */
  concerns({ cleared, items }: ListChange): boolean {
    if (cleared) return true;
    for (const id of items.keys()) if (isWithin(this.name.extent, id)) return true;
    return false;
  }

  /** Applies a batch. Returns the message, "" if there is none, or nothing if only `catchUp` can tell. */
  advance(change: ListChange): string | undefined {
    const index = this.#index;
    this.#index = undefined;
    if (!index || change.cleared) return;
    try {
      const steps = this.#apply(change, index);
      this.#index = index;
      return steps.length > 0 ? this.#patchMessage(`[${steps}]`) : "";
    } catch {
      // `catchUp` meets the same error, and there it reaches the subscribers.
    }
  }

  /** Builds a client's message from the current items, so that it shows nothing that has been removed. */
  catchUp({ known, size }: Baseline): string | undefined {
    const { key, list, extent } = this.name;
    const { version, removed } = this.reader.head(list);
    const current = version <= known && size === undefined;
    if (current && (this.#index || !this.keepsIndex)) return;
    const { rows, more } = this.reader.rows(list, extent);
    if (this.keepsIndex) this.#index = { members: toMembers(rows, extent), more };
    if (current) return;
    // A removal may have pulled in items that are old, and that the client has never had.
    if (removed > known) return snapshotMessage(key, version, { items: toItems(rows, extent), more });
    const steps: WindowStep[] = size === undefined ? [] : [["base", size]];
    rows.forEach(([id, item], position) => {
      if (item.version > known || position >= (size ?? Infinity)) steps.push(["put", id, item.value]);
    });
    steps.push(["more", more]);
    return this.#patchMessage(JSON.stringify(steps));
  }

  /** Changes the index, and returns the steps as JSON. */
  #apply({ items }: ListChange, index: Index): string[] {
    const { list, extent } = this.name;
    const { members, more: hadMore } = index;
    const edge = hadMore ? members.at(extent.fromEnd ? 0 : -1)!.id : undefined;
    const changes = new Map<string, ItemChange>();
    let lostBeyond = false;
    for (const [id, change] of items) {
      if (!isWithin(extent, id)) continue;
      if (edge !== undefined && isBeyond(extent, edge, id)) lostBeyond ||= !change.item;
      else if (place(members, id, change)) changes.set(id, change);
    }

    const surplus = members.length - extent.size;
    if (surplus > 0) {
      for (const { id } of members.splice(extent.fromEnd ? 0 : extent.size, surplus)) changes.delete(id);
      index.more = true;
    } else if (hadMore && (surplus < 0 || lostBeyond)) {
      const beyond = { ...extent, size: -surplus, [extent.fromEnd ? "before" : "after"]: edge };
      const { rows, more } = this.reader.rows(list, beyond);
      for (const [id, item] of rows) {
        const pulledIn = { existed: false, item, patch: undefined };
        place(members, id, pulledIn);
        changes.set(id, pulledIn);
      }
      index.more = more;
    }

    const steps = Array.from(changes, ([id, change]) => toStep(id, change));
    if (steps.length > 0) {
      this.reader.checkRange(list, members.length, members.reduce((sum, { bytes }) => sum + bytes, 0));
    }
    if (index.more !== hadMore) steps.push(`["more",${index.more}]`);
    return steps;
  }

  #patchMessage(steps: string): string {
    return updateMessage(this.name.key, this.reader.head(this.name.list).version, `"diff":${steps}`);
  }
}

/** Adds, replaces or removes a member. Returns whether that did anything. */
function place(members: IndexedItem[], id: string, { item }: ItemChange): boolean {
  let [low, high] = [0, members.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (members[middle].id < id) low = middle + 1;
    else high = middle;
  }
  const held = members[low]?.id === id;
  if (item) members.splice(low, Number(held), { id, bytes: weighRow(id, item) });
  else if (held) members.splice(low, 1);
  return held || !!item;
}

function toStep(id: string, { item, patch }: ItemChange): string {
  if (patch !== undefined) return `["edit",${JSON.stringify(id)},[${patch}]]`;
  return JSON.stringify((item ? ["put", id, item.value] : ["drop", id]) satisfies WindowStep);
}

function toMembers(rows: Row[], { fromEnd }: Extent): IndexedItem[] {
  const members = rows.map(([id, item]) => ({ id, bytes: weighRow(id, item) }));
  return fromEnd ? members.reverse() : members;
}
