import { isContainer, type Json } from "../protocol/json.ts";
import type { Update } from "../protocol/messages.ts";
import { applyPatch, share } from "../protocol/patch.ts";
import { safely } from "./emitter.ts";

export type Change = (draft: unknown) => unknown;

interface Copy {
  /** Null until a snapshot has come, and when it can no longer be patched. */
  version: number | null;
  /** With every update received, so perhaps with half of a commit. */
  received?: Json;
  /** As of the last whole commit. */
  committed?: Json;
  /** What subscribers see: `committed` with the optimistic changes on top. */
  shown?: unknown;
}

/** The client's copies of the stores. */
export class Stores {
  readonly copies: Map<string, Copy> = new Map();
  /** Keys whose patch did not fit. Nothing is shown until their snapshots have come. */
  readonly broken: Set<string> = new Set();
  readonly #updated = new Set<string>();

  /** Returns false if the store needs a snapshot. */
  receive({ key, version, value, from, diff }: Update): boolean {
    const copy = this.copies.get(key);
    // A patch with no base is left over from an earlier subscription, and a snapshot follows it.
    if (!copy || diff && copy.version === null) return true;
    try {
      if (diff && from !== copy.version) throw new RangeError();
      copy.received = diff ? applyPatch(copy.received!, diff) : share(copy.received, value);
      copy.version = version;
      this.#updated.add(key);
      this.broken.delete(key);
    } catch {
      copy.version = null;
      this.broken.add(key);
    }
    return copy.version !== null;
  }

  /** Accepts what has been received, and returns the keys that it touched. */
  commit(): string[] {
    const keys = [...this.#updated];
    this.#updated.clear();
    for (const key of keys) {
      const copy = this.copies.get(key);
      if (copy) copy.committed = copy.received;
    }
    return keys;
  }

  /** Works out what to show of a store, and returns whether that has changed. */
  show(key: string, changes: Change[]): boolean {
    const copy = this.copies.get(key);
    if (copy?.committed === undefined) return false;
    const before = copy.shown;
    let value: unknown = changes.length ? structuredClone(copy.committed) : copy.committed;
    for (const change of changes) {
      safely(() => {
        const returned = change(value);
        if (!isContainer(value) && returned !== undefined) value = structuredClone(returned);
      });
    }
    // A draft is compared with what is showing, which keeps the identity of what has not changed.
    copy.shown = share(before, value);
    return copy.shown !== before;
  }

  distrustVersions(): void {
    for (const copy of this.copies.values()) copy.version = null;
  }

  forget(key: string): void {
    this.copies.delete(key);
    this.broken.delete(key);
  }
}
