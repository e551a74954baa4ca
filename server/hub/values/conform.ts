// A schema gets the whole value at each write, and most of that value is its own earlier output. A second pass is
// harmless if it changes nothing (trim, default, strip). Where it would change a part, it is undone.
import { equal, keysOf } from "../../../protocol/equal.ts";
import { UplinkError } from "../../../protocol/errors.ts";
import { type Container, getOwn, isCollection, type Json, setOwn } from "../../../protocol/json.ts";
import { accepts, type Schema, validateNow } from "../../app/schema.ts";
import { mistake } from "./draft_errors.ts";
import type { SchemaOutputs } from "./schema_outputs.ts";
import { StoredParts } from "./stored_parts.ts";

const FIX = "Move the transform to the action's input, and give the store a schema that only checks";

/** Schemas that were seen to refuse their own output. */
const changesType = new WeakSet<Schema>();

/** What to store when `given` is written over `stored`: the schema's output, with no part transformed twice. */
export function conform(
  { schema, subject, outputs }: { schema?: Schema; subject: string; outputs?: SchemaOutputs },
  stored: Json,
  given: unknown,
  write: "set" | "update" | "migrate",
): unknown {
  if (!schema) return given;
  const parse = (value: unknown): unknown => validateNow(schema, value, subject);
  const refuse = (): never => mistake(`The schema of ${subject} would transform its own output. ${FIX}`);

  let once;
  try {
    once = parse(given);
  } catch (error) {
    if (!(error instanceof UplinkError) || error.code !== "invalid" || accepts(schema, stored)) throw error;
    if (write === "update" && changesType.has(schema)) refuse();
    const hint = `The stored value does not fit either. If the schema changes its type: ${FIX}`;
    throw write !== "update" ? error : new UplinkError("invalid", `${error.message}. ${hint}`, error);
  }
  if (isSame(once, given)) return given;

  let twice;
  try {
    twice = parse(once);
  } catch {
    // The schema refuses its own output. So the store can be set, but no update of it would pass.
    changesType.add(schema);
    return write !== "update" ? once : refuse();
  }
  // If two passes over `given` differ, the schema reads the clock or the like, and nothing can be undone.
  if (isSame(once, twice) || !isSame(once, parse(given))) return once;

  const parts = new StoredParts(stored, given);
  /** Returns what to store, and what the schema would make of that if it treats each part by itself. */
  const merge = (
    key: string,
    old: unknown,
    given: unknown,
    once: unknown,
    twice: unknown,
    secondPasses: unknown[],
  ): [unknown, unknown] => {
    if (isSame(once, twice)) return [once, twice];
    const isRaw = losesMarkup(given, once);
    // The earlier schema version may have had no such transform.
    if (isRaw && write === "migrate") return [once, twice];
    if (parts.has(given)) return [given, once];
    const again = [...secondPasses, ...outputs?.secondPassesOf(given) ?? []];
    if (!alike(given, once) || !alike(once, twice)) {
      // The part was read from a place with the same transform, so it has been transformed already.
      if (!isRaw && again.some((one) => isSame(one, once))) return [given, once];
      const origin = parts.originOf(key, old, given);
      const editsOutput = typeof old === "string" && typeof given === "string" && old !== "" &&
        given.includes(old) && !String(once).includes(old);
      if (origin === "stored") return [given, once];
      return origin === "unclear" || editsOutput ? refuse() : [once, twice];
    }
    const isList = Array.isArray(once);
    const merged: [object, object] = isList ? [[], []] : [{}, {}];
    for (const name of keysOf(once as Container)) {
      const [was, is, first, second] = [old, given, once, twice].map((value) => getOwn(value, name));
      const inner = again.map((one) => getOwn(one, name));
      merge(isList ? key : name, was, is, first, second, inner).forEach((part, i) =>
        setOwn(merged[i], name, part)
      );
    }
    return merged;
  };
  const [merged, expected] = merge("", stored, given, once, twice, []);
  // A transform that moves parts about cannot be undone part by part.
  return accepts(schema, merged) && isSame(expected, parse(merged)) ? merged : refuse();
}

/** If a transform removes such characters, the text is not its output. It may be a sanitizer, so it must run. */
function losesMarkup(given: unknown, output: unknown): boolean {
  if (typeof given !== "string" || typeof output !== "string") return false;
  return [..."<>\"'"].some((character) => given.includes(character) && !output.includes(character));
}

function alike(a: unknown, b: unknown): boolean {
  if (Array.isArray(a) || Array.isArray(b)) {
    return Array.isArray(a) && Array.isArray(b) && a.length === b.length;
  }
  return isCollection(a) && isCollection(b);
}

/** Output with a cycle counts as the same here. It is refused later, with its path. */
export function isSame(output: unknown, other: unknown): boolean {
  try {
    return equal(output, other);
  } catch (error) {
    if (error instanceof RangeError) return true;
    throw error;
  }
}
