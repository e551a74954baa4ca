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
export class SchemaOutputs {
  /** Examined lazily, since that is needed only for a schema that changes its own output. */
  #unexamined: Map<Json, Schema> | undefined;
  #unexaminedBytes = 0;
  /** Keeps a loop that reads the same large stores from parsing them each time. */
  #examined: WeakMap<object, Schema> | undefined;
  #ofTexts: Map<string, unknown[]> | undefined;
  /** Weak, as each update of a store leaves another copy of its containers. */
  #ofContainers: WeakMap<object, unknown[]> | undefined;

  /** Returns the value. */
  add(schema: Schema | undefined, { value, size }: SizedValue): Json {
    if (!schema || this.#unexamined?.get(value) === schema) return value;
    if (this.#examined?.get(value as object) === schema) return value;
    if (this.#unexaminedBytes > MAX_UNEXAMINED_BYTES || this.#unexamined?.has(value)) this.#examineAll();
    (this.#unexamined ??= new Map()).set(value, schema);
    this.#unexaminedBytes += size;
    return value;
  }

  /** What the schemas that gave this text, object or array would make of it if they ran again. */
  secondPassesOf(part: unknown): unknown[] {
    this.#examineAll();
    return this.#known(part);
  }

  #known(part: unknown): unknown[] {
    return (typeof part === "string" ? this.#ofTexts?.get(part) : this.#ofContainers?.get(part as object)) ??
      [];
  }

  #examineAll(): void {
    for (const [value, schema] of this.#unexamined ?? []) {
      if (isCollection(value)) (this.#examined ??= new WeakMap()).set(value, schema);
      const again = secondPass(schema, value);
      if (!isSame(again, value)) this.#examine(value, again);
    }
    this.#unexamined = undefined;
    this.#unexaminedBytes = 0;
  }

  #examine(part: unknown, again: unknown): void {
    const known = this.#known(part);
    if (again === undefined || again === part || known.some((one) => isSame(one, again))) return;
    if (typeof part === "string") return void (this.#ofTexts ??= new Map()).set(part, [...known, again]);
    // Numbers and booleans recur by chance, so they are known only inside their container.
    if (!isCollection(part)) return;
    (this.#ofContainers ??= new WeakMap()).set(part, [...known, again]);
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
