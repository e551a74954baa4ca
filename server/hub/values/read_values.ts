import { getOwn, isCollection, type Json } from "../../../protocol/json.ts";
import { type Schema, validateNow } from "../../app/schema.ts";
import { isSame } from "./conform.ts";
import type { SizedValue } from "./staged_value.ts";

/** A transaction may page through a list that does not fit in memory. */
const MAX_UNEXAMINED_BYTES = 8 * 1024 * 1024;

/**
 * The stored values that one action has read, each with the schema whose output it is. If a part of one is
 * written elsewhere, this tells whether the transform there has been applied to it already.
 */
export class ReadValues {
  /** Looked into only when asked, which only a schema that changes its own output does. */
  #unexamined: Map<unknown, [Json, Schema]> | undefined;
  #unexaminedBytes = 0;
  #secondPasses: Map<unknown, unknown[]> | undefined;

  /** Returns the value. Of one that the transaction is changing, only the version read last is kept. */
  add(schema: Schema | undefined, source: SizedValue): Json {
    const { value } = source;
    if (!schema) return value;
    if (this.#unexaminedBytes > MAX_UNEXAMINED_BYTES) this.#examineAll();
    this.#unexamined ??= new Map();
    if (!this.#unexamined.has(source)) this.#unexaminedBytes += source.size;
    this.#unexamined.set(source, [value, schema]);
    return value;
  }

  /** What the schemas that gave this text, object or array would make of it if they ran again. */
  secondPassesOf(part: unknown): unknown[] {
    this.#examineAll();
    return this.#secondPasses?.get(part) ?? [];
  }

  #examineAll(): void {
    for (const [value, schema] of this.#unexamined?.values() ?? []) {
      const again = secondPass(schema, value);
      if (!isSame(again, value)) this.#examine(value, again);
    }
    this.#unexamined = undefined;
    this.#unexaminedBytes = 0;
  }

  #examine(part: unknown, again: unknown): void {
    // Numbers and booleans recur by chance, so they are known only inside their container.
    if (again === undefined || again === part || typeof part !== "string" && !isCollection(part)) return;
    const known = (this.#secondPasses ??= new Map()).get(part) ?? [];
    if (!known.includes(again)) this.#secondPasses.set(part, [...known, again]);
    if (typeof part === "string") return;
    for (const [key, inner] of Object.entries(part)) this.#examine(inner, getOwn(again, key));
  }
}

function secondPass(schema: Schema, value: Json): unknown {
  try {
    return validateNow(schema, value, "a stored value");
  } catch {
    // A schema that refuses its own output cannot be applied to it twice.
    return undefined;
  }
}
