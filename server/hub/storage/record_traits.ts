/** How some records are treated differently from plain data. */
export type Trait =
  /** It belongs to one epoch, so an export leaves it out. */
  | "unexported"
  /** A hub that has only such records counts as holding no data. */
  | "bookkeeping"
  /** Bookkeeping that may be lost: a hub that has only such records is erased. */
  | "disposable"
  /** There may be any number, most of them written once. They leave memory at each checkpoint, so read them with `peek`. */
  | "bulk"
  /** A transaction reads it before changing anything, so a failed read fails only that transaction. */
  | "readFirst";

/** By the prefix of the records' keys. */
export type RecordTraits = Record<string, Trait[]>;

const CORE: RecordTraits = {
  "session:": ["unexported", "bookkeeping"],
  "receipts:": ["unexported", "bookkeeping", "disposable"],
  "result:": ["bookkeeping"],
  // The stored names of `PendingDeletes` and `Counters`.
  "litter:": ["bookkeeping"],
  "tally": ["bookkeeping", "disposable"],
};

export class TraitIndex {
  readonly #prefixes = new Map<Trait, string[]>();

  constructor(kinds: RecordTraits[]) {
    for (const [prefix, traits] of [CORE, ...kinds].flatMap((kind) => Object.entries(kind))) {
      for (const trait of traits) this.#prefixes.set(trait, [...this.#prefixes.get(trait) ?? [], prefix]);
    }
  }

  has(key: string, trait: Trait): boolean {
    return this.prefixWith(key, trait) !== undefined;
  }

  /** The prefix that gives a key this trait, if it has it. */
  prefixWith(key: string, trait: Trait): string | undefined {
    return this.#prefixes.get(trait)?.find((prefix) => key.startsWith(prefix));
  }
}
