/** Sorts after every key. */
export const LAST_KEY = "\u{10ffff}";

/** Orders by code point, as SQLite does with UTF-8. JavaScript's `<` puts surrogates too early. */
export function compareKeys(a: string, b: string): number {
  const length = Math.min(a.length, b.length);
  for (let i = 0; i < length; i++) {
    if (a.charCodeAt(i) !== b.charCodeAt(i)) return rank(a.charCodeAt(i)) - rank(b.charCodeAt(i));
  }
  return a.length - b.length;
}

function rank(unit: number): number {
  return unit >= 0xd800 && unit < 0xe000 ? unit + 0x10000 : unit;
}

/** The range of the keys that start with `prefix`, whose last character is ASCII. */
export function startingWith(prefix: string): { from: string; to: string } {
  const next = String.fromCharCode(prefix.charCodeAt(prefix.length - 1) + 1);
  return { from: prefix, to: prefix.slice(0, -1) + next };
}

/** A whole number from 0, as a part of a key that sorts as the number does. */
export function sortable(number: number): string {
  return `${number}`.padStart(16, "0");
}

/** Up to this many new keys are inserted one by one. With more, all keys are sorted again. */
const FEW = 64;

/** Keys that are put in order only when a range of them is asked for. */
export class SortedKeys {
  #sorted: string[] = [];
  #added: string[] = [];

  /** Only for a key that it does not have. */
  add(key: string): void {
    this.#added.push(key);
  }

  all(): string[] {
    return this.#sorted.concat(this.#added);
  }

  *within(from: string, to: string, reverse = false): Iterable<string> {
    if (this.#added.length > FEW) this.#sorted = this.all().sort(compareKeys);
    else for (const key of this.#added) this.#sorted.splice(this.#lowerBound(key), 0, key);
    this.#added = [];
    const [start, end] = [this.#lowerBound(from), this.#lowerBound(to)];
    for (let i = 0; i < end - start; i++) yield this.#sorted[reverse ? end - 1 - i : start + i];
  }

  #lowerBound(key: string): number {
    let [low, high] = [0, this.#sorted.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (compareKeys(this.#sorted[middle], key) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
