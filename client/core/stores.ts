import { applyChange, type Change } from "../../protocol/draft.ts";
import type { Json } from "../../protocol/json.ts";
import type { Update } from "../../protocol/messages.ts";
import { applyPatch, share } from "../../protocol/patch.ts";
import { safely } from "../common/emitter.ts";
import { keepIdentity } from "./keep_identity.ts";
import { MAX_DEPTH } from "./outbox.ts";

/** One function may serve many actions, and each counts. */
export interface OptimisticChange {
  change: Change;
}

/** It is empty until the first snapshot. */
export interface Copy {
  /** That of `received`, while it is in step with the server and so takes patches. */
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
  /** In the order of their actions. A list has some and no copy, and so may a store. */
  readonly optimistic: Map<string, Set<OptimisticChange>> = new Map();
  readonly #uncommitted = new Set<string>();
  readonly #unshown = new Set<string>();

  /** Starts a copy, or empties it. */
  open(key: string): void {
    this.copies.set(key, {});
  }

  /** Returns false if the update did not fit, so that the store needs a snapshot. */
  receive({ key, version, value, from, diff }: Update): boolean {
    const copy = this.copies.get(key)!;
    this.#uncommitted.add(key);
    try {
      if (diff && from !== copy.version) throw new RangeError();
      copy.received = diff ? applyPatch(copy.received!, diff) : share(copy.received, value);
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
    const proposal = { change };
    const proposals = this.optimistic.get(key) ?? new Set();
    this.optimistic.set(key, proposals.add(proposal));
    const copy = this.copies.get(key);
    if (copy) copy.shown = tryChange(copy.shown, proposal);
    this.#unshown.add(key);
    return () => {
      const [oldest] = proposals;
      proposals.delete(proposal);
      if (!proposals.size) this.optimistic.delete(key);
      const copy = this.copies.get(key);
      // If the server turns out to have done just what the oldest foresaw, the others need not run again.
      if (copy) {
        copy.base = proposal === oldest && proposals.size ? tryChange(copy.base, proposal) : undefined;
      }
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
    return keys;
  }
}

/** Its value has fallen out of step with the others, so no commit is shown until its snapshot has come. */
function isStale(copy?: Copy): boolean {
  return copy?.received !== undefined && copy.version === undefined;
}

function rebase(copy: Copy, proposals?: Set<OptimisticChange>): void {
  const { committed, shown, base } = copy;
  if (proposals) {
    copy.base = keepIdentity(base, committed);
    if (copy.base !== base) copy.shown = keepIdentity(shown, [...proposals].reduce(tryChange, copy.base));
  } else {
    // What an optimistic change made lives on in the real value, so that nothing renders again.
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
