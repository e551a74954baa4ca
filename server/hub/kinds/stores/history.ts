import { weighText } from "../../storage/memory.ts";

/** What one batch did to one store. */
export interface Step {
  /** The commit that the batch followed. */
  after: number;
  /** The store's version before and after. */
  from: number;
  version: number;
  /** A patch's JSON without its brackets. */
  operations: string;
  spliced: boolean;
}

const MAX_WEIGHT = 4 * 1024 * 1024;
const STEP_WEIGHT = 80;

/** The stores' recent patches, to catch a client up cheaply. Only a cache, since a snapshot can always be sent. */
export class History {
  readonly #stores = new Map<string, { steps: Step[]; size: number }>();
  #weight = 0;

  constructor(private readonly charge: (bytes: number) => void) {}

  /** Keeps no more than `storeSize` of a store's patches, as its value would then be the cheaper to send. */
  add(key: string, step: Step, storeSize: number): void {
    let kept = this.#stores.get(key);
    if (!kept) this.#stores.set(key, kept = { steps: [], size: 0 });
    kept.steps.push(step);
    kept.size += step.operations.length;
    this.#count(weightOf(step));
    while (kept.size >= storeSize && kept.steps.length > 0) {
      const oldest = kept.steps.shift()!;
      kept.size -= oldest.operations.length;
      this.#count(-weightOf(oldest));
    }
    if (this.#weight > MAX_WEIGHT) this.shrink(MAX_WEIGHT / 4);
  }

  /** Every step after commit `known`, if it has them all. */
  after(key: string, known: number): Step[] | undefined {
    const all = this.#stores.get(key)?.steps ?? [];
    const steps = all.slice(all.findLastIndex((step) => step.version <= known) + 1);
    return steps[0]?.from <= known ? steps : undefined;
  }

  /** For a change that was not a patch, after which the earlier patches are useless. */
  forget(key: string): void {
    const kept = this.#stores.get(key);
    if (!kept) return;
    for (const step of kept.steps) this.#count(-weightOf(step));
    this.#stores.delete(key);
  }

  /** Returns how much of `bytes` it could not free. */
  shrink(bytes: number): number {
    const target = this.#weight - bytes;
    for (const key of this.#stores.keys()) {
      if (this.#weight <= target) break;
      this.forget(key);
    }
    return this.#weight - target;
  }

  #count(bytes: number): void {
    this.#weight += bytes;
    this.charge(bytes);
  }
}

function weightOf(step: Step): number {
  return STEP_WEIGHT + weighText(step.operations.length);
}
