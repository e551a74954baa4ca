import { UplinkError } from "../../../protocol/errors.ts";
import { isContainer, type Json } from "../../../protocol/json.ts";
import { refusePromise } from "../../app/schema.ts";
import { create, current, isDraft } from "../../deps.ts";

/** The value that `change` makes of `base`. It shares with `base` all that was not touched. */
export function applyChange(base: Json, change: (draft: unknown) => unknown): unknown {
  const run = (draft: unknown): unknown => {
    const returned = change(draft);
    refusePromise(returned, "The function given to tx.update", 'Do I/O in the action\'s "prepare"');
    return returned;
  };
  if (!isContainer(base)) {
    const returned = run(base);
    return returned === undefined ? base : returned;
  }
  const [draft, finish] = create(base as object);
  const returned = run(draft);
  // Arrow functions return things by accident, as in `(list) => list.push(x)`. Only something new,
  // from a function that changed nothing, can be meant as the next value.
  if (!isContainer(returned) || isDraft(returned) || current(draft) !== base) return finish();
  if (!Array.isArray(returned)) return returned;
  // Arrays are never taken: a `splice` that removed nothing looks just like a `filter` that removed all.
  if (returned.length === 0) return base;
  throw new UplinkError(
    "bad_definition",
    "tx.update ignores a returned array. Change the draft, or use tx.set",
  );
}
