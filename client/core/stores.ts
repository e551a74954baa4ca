import { applyChange, type Change } from "../../protocol/draft.ts";
import type { Json } from "../../protocol/json.ts";
import type { Update } from "../../protocol/messages.ts";
import { applyPatch, share } from "../../protocol/patch.ts";
import { safely } from "../common/emitter.ts";
import type { Reducer } from "../common/hooks.ts";
import { MAX_DEPTH } from "../common/limits.ts";
import { keepIdentity } from "./keep_identity.ts";

/** One action's change. It is boxed, as several actions may pass the same function. */
export interface OptimisticChange {
  change: Change;
}

/** The client's copy of one key. It is empty until the first snapshot. */
export interface Copy {
  /** The version of `received`. Undefined while that is out of step with the server, and so takes no diff. */
  version?: number;
  /** With every update received, so perhaps with half of a commit. */
  received?: Json;
  /** As of the last whole commit. */
  committed?: Json;
  /** What subscribers see: `committed` with the optimistic changes on top. */
  shown?: Json;
  /** A value that gives `shown` under the pending changes, if one is known. */
  base?: Json;
}

/** The client's copies of the stores, and the optimistic changes to them. */
export class Stores {
  readonly copies: Map<string, Copy> = new Map();
  /** By key, in the order of their actions. A key may have changes and no copy. */
  readonly optimistic: Map<string, Set<OptimisticChange>> = new Map();
  readonly #uncommitted = new Set<string>();
  readonly #unshown = new Set<string>();
  readonly #reducers: Reducer[];

  constructor(reducers: Reducer[]) {
    this.#reducers = reducers;
  }

  /** Starts a copy, or empties it. */
  open(key: string): void {
    this.copies.set(key, {});
  }

  /** Returns false if the update did not fit, so that the store needs a snapshot. */
  receive(update: Update): boolean {
    const { key, version, value, from, diff } = update;
    const copy = this.copies.get(key)!;
    this.#uncommitted.add(key);
    try {
      const reducer = this.#reducerOf(key);
      // A reducer's diff may have no `from`.
      if (diff && from !== copy.version && (!reducer || from !== undefined)) throw new RangeError();
      if (reducer) copy.received = share(copy.received, reducer.reduce(copy.received, update));
      else copy.received = diff ? applyPatch(copy.received!, diff) : share(copy.received, value);
      copy.version = version;
      return true;
    } catch {
      copy.version = undefined;
      return false;
    }
  }

  /** No copy can be patched any more. */
  invalidateAll(): void {
    for (const [key, copy] of this.copies) {
      this.#uncommitted.add(key);
      copy.version = undefined;
    }
  }

  /** Accepts what has been received. Returns false, and does nothing, while a copy is stale. */
  commit(): boolean {
    const keys = [...this.#uncommitted];
    if (keys.some((key) => isStale(this.copies.get(key)))) return false;
    this.#uncommitted.clear();
    for (const key of keys) {
      const copy = this.copies.get(key);
      if (copy) copy.committed = copy.received;
      this.#unshown.add(key);
    }
    return true;
  }

  /** Puts a change on top of what is shown. Returns its undo, which takes effect at the next `refresh`. */
  addOptimistic(key: string, change: Change): () => void {
    const added = { change };
    const changes = this.optimistic.get(key) ?? new Set();
    this.optimistic.set(key, changes.add(added));
    const copy = this.copies.get(key);
    if (copy) copy.shown = tryChange(copy.shown, added);
    this.#unshown.add(key);
    return () => {
      const [oldest] = changes;
      changes.delete(added);
      if (!changes.size) this.optimistic.delete(key);
      const copy = this.copies.get(key);
      // If the server did just what the oldest change predicted, the others need not run again.
      if (copy) copy.base = added === oldest && changes.size ? tryChange(copy.base, added) : undefined;
      this.#unshown.add(key);
    };
  }

  /** Brings what is shown up to date, and returns the keys for which it may have changed. */
  refresh(): string[] {
    const keys = [...this.#unshown];
    this.#unshown.clear();
    for (const key of keys) {
      const copy = this.copies.get(key);
      if (copy) rebase(copy, this.optimistic.get(key));
    }
    for (const reducer of this.#reducers) keys.push(...reducer.dependents?.(keys) ?? []);
    return keys;
  }

  #reducerOf(key: string): Reducer | undefined {
    for (const reducer of this.#reducers) if (reducer.owns(key)) return reducer;
  }
}

/** A stale copy is out of step with the others, so no commit is shown until its snapshot has come. */
function isStale(copy?: Copy): boolean {
  return copy?.received !== undefined && copy.version === undefined;
}

function rebase(copy: Copy, changes?: Set<OptimisticChange>): void {
  const { committed, shown, base } = copy;
  if (changes) {
    copy.base = keepIdentity(base, committed);
    if (copy.base !== base) copy.shown = keepIdentity(shown, [...changes].reduce(tryChange, copy.base));
  } else {
    // The real value reuses the objects that an optimistic change made, so that nothing renders again.
    copy.shown = copy.base = shown === base ? committed : keepIdentity(shown, committed);
  }
  copy.committed = copy.base;
  if (copy.received === committed) copy.received = copy.base;
}

/** A change applies whole or not at all. */
function tryChange(value: Json | undefined, { change }: OptimisticChange): Json | undefined {
  if (value !== undefined) safely(() => value = applyChange(value!, change, MAX_DEPTH));
  return value;
}
