import {
  isContainer,
  type Json,
  type JsonObject,
  type Path,
  splitPointer,
  toPointer,
} from "../../../protocol/json.ts";
import type { Operation } from "../../../protocol/patch.ts";
import { mayMoveKeys, overwriteAt } from "./backcompat.ts";

interface Step {
  op: Operation["op"];
  keys: string[];
  writesContainer: boolean;
}

/** What happened to one member of a container. */
interface Member {
  key: string | number;
  added: boolean;
  steps: Step[];
}

/**
 * A patch with the effect of `history`, which ended in `current`. It only adds and replaces parts of
 * `current`, so it shows nothing that has since gone: a container that lost a member is sent whole.
 */
export function netPatch(history: Operation[], current: Json): Operation[] {
  if (history.length === 0) return [];
  const steps = history.map((operation) => ({
    op: operation.op,
    keys: splitPointer(operation.path).slice(1),
    writesContainer: "value" in operation && isContainer(operation.value),
  }));
  return patchInside([], steps, current) ?? [overwriteAt([], current)];
}

/** The operations on the members of the value at `path`, or nothing if it must be sent whole. */
function patchInside(path: Path, steps: Step[], value: Json): Operation[] | undefined {
  const level = path.length;
  const needsWhole = ({ op, keys }: Step): boolean =>
    keys.length === level || keys.length === level + 1 && (op === "remove" || keys[level] === "-" && isList);
  const isList = Array.isArray(value);
  if (steps.some(needsWhole)) return;
  const patch: Operation[] = [];
  for (const { key, added, steps: own } of isList ? byIndex(steps, level) : byKey(steps, level)) {
    const part = (value as JsonObject)[key];
    const place = [...path, key];
    const inside = added ? undefined : patchInside(place, own, part);
    if (inside) inside.forEach((operation) => patch.push(operation));
    else if (added) patch.push({ op: "add", path: toPointer(place), value: part });
    else if (!isList) patch.push(overwriteAt(place, part));
    // @backcompat 0.1.0: in an array `add` would insert, so an item with reordered keys needs the whole array.
    else if (isContainer(part) && mayMoveKeys(own)) return;
    else patch.push({ op: "replace", path: toPointer(place), value: part });
  }
  return patch;
}

/** In the order in which they were first touched, which for new keys is their order in the object. */
function byKey(steps: Step[], level: number): Iterable<Member> {
  const members = new Map<string, Member>();
  for (const step of steps) {
    const key = step.keys[level];
    if (!members.has(key)) members.set(key, { key, added: isAddition(step, level), steps: [] });
    members.get(key)!.steps.push(step);
  }
  return members.values();
}

/** In rising order of the index that each item has after all the insertions. */
function byIndex(steps: Step[], level: number): Member[] {
  const members: (Member & { key: number })[] = [];
  for (const step of steps) {
    const key = +step.keys[level];
    const added = isAddition(step, level);
    let place = members.length;
    while (place > 0 && members[place - 1].key >= key) {
      place--;
      if (added) members[place].key++;
    }
    if (members[place]?.key !== key) members.splice(place, 0, { key, added, steps: [] });
    members[place].steps.push(step);
  }
  return members;
}

function isAddition({ op, keys }: Step, level: number): boolean {
  return op === "add" && keys.length === level + 1;
}
