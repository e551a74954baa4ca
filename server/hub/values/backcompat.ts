// @backcompat 0.1.0: on `replace`, its client keeps the old order of an object's keys. On `add` it takes the new one.
import { reorders } from "../../../protocol/equal.ts";
import { isContainer, type Json, type Path, toPointer } from "../../../protocol/json.ts";
import type { Operation } from "../../../protocol/patch.ts";

/** A patch of the whole value. */
export function overwrite(before: Json, value: Json): Operation[] {
  return [{ op: reorders(before, value) ? "add" : "replace", path: "", value }];
}

/** For when the old value is not known. */
export function overwriteAt(path: Path, value: Json): Operation {
  return { op: isContainer(value) ? "add" : "replace", path: toPointer(path), value };
}

export function mayMoveKeys(steps: { op: string; keys: string[]; writesContainer: boolean }[]): boolean {
  // Each step is right for the value just before it, but two may come back to the same keys in another order.
  if (steps.length > 1 && steps.some((step) => step.writesContainer)) return true;
  const removed = new Set(steps.filter(({ op }) => op === "remove").map(({ keys }) => keys.at(-1)));
  return steps.some(({ op, keys }) => op === "add" && removed.has(keys.at(-1)));
}
