import { isCollection, type Json } from "../../../protocol/json.ts";

/** Tells which parts of a value that is being written were taken from the stored one. */
export class StoredParts {
  /** Containers by identity, and strings by their text, wherever they have moved. */
  readonly #parts = new Set<unknown>();
  /** Numbers and booleans recur by chance, so they are counted under their key: those stored, less those given. */
  readonly #spare = new Map<string, number>();

  constructor(stored: Json, given: unknown) {
    const kept = new Set<unknown>();
    walk("", stored, (_, part) => {
      if (typeof part === "string" || isCollection(part)) this.#parts.add(part);
      return true;
    });
    // The parts of a container that is kept whole cannot be mistaken for new ones.
    walk("", given, (_, part) => !(isCollection(part) && this.has(part) && kept.add(part)));
    const count = (step: number) => (key: string, part: unknown): boolean => {
      if (isCollection(part)) return !kept.has(part);
      const name = nameOf(key, part);
      if (step > 0 || this.#spare.has(name)) this.#spare.set(name, (this.#spare.get(name) ?? 0) + step);
      return false;
    };
    walk("", stored, count(1));
    walk("", given, count(-1));
  }

  has(part: unknown): boolean {
    return this.#parts.has(part);
  }

  /** Where a part came from that `has` does not know. `old` is what was stored in its place. */
  originOf(key: string, old: unknown, part: unknown): "stored" | "new" | "unclear" {
    if (isCollection(part)) {
      let mixed = false;
      walk(key, part, (key, inner) => {
        mixed ||= isCollection(inner) ? this.has(inner) : this.originOf(key, undefined, inner) !== "new";
        return !mixed;
      });
      return mixed ? "unclear" : "new";
    }
    const spare = this.#spare.get(nameOf(key, part));
    if (spare === undefined) return this.has(part) ? "stored" : "new";
    return spare >= 0 || old === part ? "stored" : "unclear";
  }
}

function nameOf(key: string, part: unknown): string {
  return `${typeof part} ${String(part)} ${key}`;
}

/** Visits each part with the nearest object key above it, and goes inside where `visit` returns true. */
function walk(key: string, part: unknown, visit: (key: string, part: unknown) => boolean): void {
  if (!visit(key, part) || !isCollection(part)) return;
  for (const [name, inner] of Object.entries(part)) walk(Array.isArray(part) ? key : name, inner, visit);
}
