import { compareIds, type Extent, type WindowStep } from "../../../../protocol/lists.ts";
import type { ItemChange, ListChange } from "../../kinds/lists/lists.ts";

/** What one batch did to one list, prepared once for all of the list's windows. */
export class ListBatch {
  readonly cleared: boolean;
  readonly removes: boolean;
  /** In rising order of their ids. */
  readonly changes: readonly [id: string, change: ItemChange][];
  readonly #steps = new Map<ItemChange, string>();

  constructor({ cleared, items }: ListChange) {
    this.cleared = cleared;
    this.changes = [...items].sort(([a], [b]) => compareIds(a, b));
    this.removes = this.changes.some(([, { item }]) => !item);
  }

  /** The positions in `changes` of the ids within an extent's bounds, and not beyond `edge`. */
  span({ after, before, fromEnd }: Extent, edge?: string): [start: number, end: number] {
    const [lowest, highest] = fromEnd ? [edge, undefined] : [undefined, edge];
    const start = lowest === undefined
      ? after === undefined ? 0 : this.#countUpTo(after)
      : this.#countBelow(lowest);
    if (highest !== undefined) return [start, this.#countUpTo(highest)];
    return [start, before === undefined ? this.changes.length : this.#countBelow(before)];
  }

  /** A change as a `WindowStep` in JSON. */
  step(id: string, change: ItemChange): string {
    let step = this.#steps.get(change);
    if (step === undefined) this.#steps.set(change, step = toStep(id, change));
    return step;
  }

  #countUpTo(id: string): number {
    const below = this.#countBelow(id);
    return this.changes[below]?.[0] === id ? below + 1 : below;
  }

  #countBelow(id: string): number {
    let [low, high] = [0, this.changes.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.changes[middle][0] < id) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

function toStep(id: string, { item, patch }: ItemChange): string {
  if (patch !== undefined) return `["edit",${JSON.stringify(id)},[${patch}]]`;
  return JSON.stringify((item ? ["put", id, item.value] : ["drop", id]) satisfies WindowStep);
}
