import { type Account, type MemoryBudget, type MemoryHolder, weigh } from "../../storage/memory.ts";
import type { SizedValue } from "../../values/staged_value.ts";

/** One value that a view has had. */
export interface ViewValue {
  /** Unique in the hub. */
  readonly id: number;
  /** The commit at which the value was first computed. It is safe to send: a client's cursor says as much. */
  readonly version: number;
  /** Gone once it has been superseded, or when memory is short. */
  content: SizedValue | undefined;
}

/** The values of a hub's views, within the memory budget. It is a cache, as a view can run again. */
export class ViewValues implements MemoryHolder {
  /** The oldest first. */
  readonly #weights = new Map<ViewValue, number>();
  readonly #superseded: ViewValue[] = [];
  #lastId = 0;
  #weight = 0;
  #account: Account | undefined;

  constructor(private readonly memory: MemoryBudget) {}

  add(version: number, { value, size }: SizedValue): ViewValue {
    const added = { id: ++this.#lastId, version, content: { value, size } };
    const weight = weigh(value);
    // The budget is only enforced between turns, and one turn may run any number of views.
    this.shrink(this.#weight + weight - this.memory.bytes / 2);
    this.#weights.set(added, weight);
    this.#weight += weight;
    (this.#account ??= this.memory.open(this)).add(weight);
    return added;
  }

  /** The value stays until the end of the turn, for the patches that start from it. */
  supersede(value: ViewValue): void {
    this.#superseded.push(value);
  }

  drop(value: ViewValue): void {
    const weight = this.#weights.get(value);
    if (weight === undefined) return;
    value.content = undefined;
    this.#weights.delete(value);
    this.#weight -= weight;
    this.#account!.add(-weight);
    if (this.#weights.size > 0) return;
    this.#account!.close();
    this.#account = undefined;
  }

  dropSuperseded(): void {
    while (this.#superseded.length > 0) this.drop(this.#superseded.pop()!);
  }

  shrink(bytes: number): void {
    if (bytes <= 0) return;
    const target = this.#weight - bytes;
    for (const value of this.#weights.keys()) {
      if (this.#weight <= target) break;
      this.drop(value);
    }
  }

  release(): void {
    this.shrink(Infinity);
  }
}
