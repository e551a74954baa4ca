// The one meaning of a change: `tx.update` on the server, and an optimistic change in the client.
import { DraftNode, nodeOf } from "./draft_node.ts";
import { UplinkError } from "./errors.ts";
import { type Container, isContainer, isPlainObject, type Json, toJson } from "./json.ts";
import { share } from "./patch.ts";

export type Change = (draft: unknown) => unknown;

/**
 * The value that `change` makes of the frozen `base`: frozen too, and sharing all that was not touched.
 * A mistake throws, and changes nothing.
 */
export function applyChange(base: Json, change: Change, maxDepth: number): Json {
  const root = new DraftNode({ maxDepth, handled: [] }, base as Container, 0);
  try {
    return conclude(root, change, change(isContainer(base) ? root.draft : base));
  } catch (error) {
    if ((error as Error)?.name !== "DataCloneError") throw error;
    // @backcompat 0.1.0: it gave a change a plain copy, which `structuredClone` takes, unlike a proxy.
    const copy = structuredClone(base);
    change(copy);
    return share(base, toJson(copy, maxDepth));
  }
}

/** The next value, now that `change` has run on the draft of `root` and has returned. */
export function conclude(root: DraftNode, change: Change, returned: unknown): Json {
  const { base, run } = root;
  const changed = isContainer(base) ? root.finish([]) : base;
  // Arrow functions return things by accident: a count, a part of the draft, or what they put in it.
  const isNew = isContainer(returned) && nodeOf(returned)?.run !== run && !run.handled.includes(returned);
  // Nothing can be changed in a primitive, nor by a function that takes no draft.
  const isTaken = !isContainer(base)
    ? returned !== undefined
    : !change.length
    ? isNew || returned === null
    : isNew && !Array.isArray(returned) && !Array.isArray(base);
  if (isTaken && !run.wrote) return root.settle(returned, []) as Json;
  if (isNew && looksIntended(returned, changed, root)) {
    throw new UplinkError("bad_definition", "Change the draft and return nothing, or use tx.set");
  }
  return changed as Json;
}

/**
 * Whether a new object or array looks meant as the next value, rather than returned by accident.
 * That is reason enough to throw, but too uncertain to store the value.
 */
function looksIntended(returned: Container, changed: Container, { run, draft }: DraftNode): boolean {
  const isList = Array.isArray(returned);
  if (isList !== Array.isArray(changed)) return !run.wrote && (!isList || returned.length > 0);
  if (JSON.stringify(returned) === JSON.stringify(changed)) return false;
  if (!isList) {
    // A spread has every key, and a helper's report of what it did does not.
    const keys = Object.keys(changed);
    return keys.length > 0 && keys.every((key) => Object.hasOwn(returned, key));
  }
  if (run.picked === returned || run.picked === draft) return true;
  // A `map` that changes items leaves those items, what it put in or took out, and primitives or lists of them.
  const handled = new Set(run.handled);
  return returned.some((item) => {
    const node = nodeOf(item);
    if (!run.wrote) return true;
    return node ? node.depth === 1 && node.now === node.base : isPlainObject(item) && !handled.has(item);
  });
}
