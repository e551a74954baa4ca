import { type Extent, isBeyond } from "../../../../protocol/lists.ts";
import { type Row, weighRow } from "../../kinds/lists/list_reader.ts";
import type { ItemChange } from "../../kinds/lists/lists.ts";
import type { ListBatch } from "./list_batch.ts";

/** Reads a range of the window's list, in order from the end that the range starts at. */
type ReadRows = (extent: Extent) => { rows: Row[]; more: boolean };

interface Member {
  id: string;
  bytes: number;
}

/**
 * How many members a window knows by id. A small window knows all. Among the larger ones the number differs, so
 * that they do not all read more at once.
 */
const MIN_KNOWN = 16;
const MAX_KNOWN = 64;
let created = 0;

/**
 * What a window holds, as of the last durable batch. Its **edge** is the member furthest from the end that its
 * range starts at. Members enter and leave the range there, so only those near the edge are known by id, and a
 * large window takes no more memory or time than a small one.
 */
export class WindowContents {
  count: number;
  bytes = 0;
  /** From the edge inward, with none left out. */
  #outermost: Member[];
  readonly #known: number;

  constructor(
    private readonly extent: Extent,
    private readonly read: ReadRows,
    rows: Row[],
    public more: boolean,
  ) {
    this.#known = extent.size <= MAX_KNOWN ? MAX_KNOWN : MIN_KNOWN + created++ % (MAX_KNOWN - MIN_KNOWN);
    this.count = rows.length;
    for (const [id, item] of rows) this.bytes += weighRow(id, item);
    this.#outermost = rows.slice(-this.#known).reverse().map(toMember);
  }

  /** Returns the changes that the window's clients need, by id, or nothing if reading it again is cheaper. */
  apply(batch: ListBatch): Map<string, ItemChange> | undefined {
    const { extent } = this;
    const edge = this.more ? this.#outermost[0]?.id : undefined;
    const [start, end] = batch.span(extent, edge);
    if (batch.cleared || extent.size === 0 || end - start > 2 * extent.size + MAX_KNOWN) return;
    const changes = new Map<string, ItemChange>();
    for (const [id, change] of batch.changes.slice(start, end)) {
      if (!change.existed && !change.item) continue;
      changes.set(id, change);
      this.#place(id, change);
    }
    if (this.count > extent.size) this.#pushOut(changes, edge);
    else if (edge !== undefined && batch.removes) this.#pullIn(changes, edge);
    if (this.#outermost.length === 0) this.#learn(1, edge);
    if (this.#outermost.length > MAX_KNOWN) this.#outermost.length = this.#known;
    return changes;
  }

  #place(id: string, { existed, sizeBefore, item }: ItemChange): void {
    const outermost = this.#outermost;
    const knowsAll = outermost.length === this.count;
    const bytes = item ? weighRow(id, item) : 0;
    this.count += Number(!!item) - Number(existed);
    this.bytes += bytes - (existed ? weighRow(id, { size: sizeBefore }) : 0);
    let position = outermost.length;
    while (position > 0 && !isBeyond(this.extent, id, outermost[position - 1].id)) position--;
    if (position === outermost.length && !knowsAll) return;
    if (item) outermost.splice(position, Number(existed), { id, bytes });
    else outermost.splice(position, 1);
  }

  #pushOut(changes: Map<string, ItemChange>, edge: string | undefined): void {
    const surplus = this.count - this.extent.size;
    this.#learn(surplus + 1, edge);
    for (const { id, bytes } of this.#outermost.splice(0, surplus)) {
      changes.delete(id);
      this.bytes -= bytes;
    }
    this.count -= surplus;
    this.more = true;
  }

  /** Fills the window from beyond its old edge, and finds out whether there is still more. */
  #pullIn(changes: Map<string, ItemChange>, edge: string): void {
    const { extent } = this;
    const size = extent.size - this.count;
    const { rows, more } = this.read({ ...extent, size, [extent.fromEnd ? "before" : "after"]: edge });
    for (const [id, item] of rows) {
      changes.set(id, { existed: false, sizeBefore: 0, item, patch: undefined });
      this.bytes += weighRow(id, item);
    }
    this.count += rows.length;
    this.#outermost = rows.map(toMember).reverse().concat(this.#outermost);
    this.more = more;
  }

  /** Reads on inward if fewer than `needed` members are known. If none is, the old `edge` has been deleted. */
  #learn(needed: number, edge: string | undefined): void {
    const { extent } = this;
    const known = this.#outermost;
    if (known.length >= Math.min(needed, this.count)) return;
    const side = extent.fromEnd ? "after" : "before";
    const size = Math.min(needed + this.#known, this.count) - known.length;
    const inward = {
      ...extent,
      size,
      fromEnd: !extent.fromEnd,
      [side]: known.at(-1)?.id ?? edge ?? extent[side],
    };
    this.#outermost = known.concat(this.read(inward).rows.map(toMember));
  }
}

function toMember([id, item]: Row): Member {
  return { id, bytes: weighRow(id, item) };
}
