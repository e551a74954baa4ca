/** In characters. */
const MAX_SIZE = 8 * 1024 * 1024;

/** What this turn has made for one client, kept for the others who need the same. */
export class TurnCache {
  #values = new Map<unknown, unknown>();
  #size = 0;

  get<Value>(key: unknown): Value | undefined {
    return this.#values.get(key) as Value | undefined;
  }

  /** Returns false, and keeps nothing, if `size` more characters do not fit. */
  set(key: unknown, value: unknown, size: number): boolean {
    if (this.#size + size > MAX_SIZE) return false;
    this.#size += size;
    this.#values.set(key, value);
    return true;
  }

  /** The value of `key`, which is made if it is not here. Only a string counts toward the size. */
  share<Value>(key: unknown, make: () => Value): Value {
    if (this.#values.has(key)) return this.#values.get(key) as Value;
    const value = make();
    this.set(key, value, typeof value === "string" ? value.length : 0);
    return value;
  }

  clear(): void {
    if (this.#values.size > 0) this.#values = new Map();
    this.#size = 0;
  }
}
