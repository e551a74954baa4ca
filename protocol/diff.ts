import { align } from "./align.ts";
import { equal, isIndex, keysOf, reorders } from "./equal.ts";
import {
  byteLength,
  type Container,
  getOwn,
  isContainer,
  isPlainObject,
  type Json,
  type JsonObject,
  type Path,
  toJson,
  toPointer,
} from "./json.ts";
import type { Operation } from "./patch.ts";
import { findEdit } from "./text_edit.ts";

export interface Difference {
  patch: Operation[];
  /** By how many bytes the JSON text grows, so that nobody has to measure the whole value again. */
  growth: number;
}

/** How a draft came about. Unless members have `moved`, `now` differs from `base` only at the `touched` keys. */
export interface Trail {
  readonly base: unknown;
  readonly now: unknown;
  /** New keys are in the order in which they were added. */
  readonly touched: Map<string, Trail | undefined>;
  readonly moved: boolean;
}

export interface DiffOptions {
  /** Whether an edited string may be sent as a `splice`, which not every receiver understands. */
  splice?: boolean;
  /** `after` is known to be frozen JSON, so the patch holds its parts rather than checked copies. */
  checked?: boolean;
  /** What is known of how `after` came about, which spares looking through its containers. */
  trail?: Trail;
}

/** What an operation costs besides its path and value. */
const OPERATION_BYTES = 36;
/** What a splice costs on top of that. */
const SPLICE_BYTES = 24;
/** A splice that keeps fewer characters is not worth a second encoding for clients without `splice`. */
const MIN_KEPT = 128;

/** How many members the wider objects have, as counting them means listing them. */
const widths = new WeakMap<object, number>();
const WIDE = 100;

/**
 * The patch that turns `before` into `after`, key order included. Parts they share by identity are not
 * visited, and the rest of `after` is checked to be JSON, so the cost follows the size of the change.
 */
export function diff(before: Json, after: unknown, maxDepth: number, options: DiffOptions = {}): Difference {
  const differ = new Differ(maxDepth, options);
  differ.compare(before, after, options.trail);
  return { patch: differ.patch, growth: differ.growth };
}

export function sizeOf(value: Json): number {
  if (typeof value === "number" || typeof value === "boolean") return `${value}`.length;
  return byteLength(JSON.stringify(value));
}

class Differ {
  readonly patch: Operation[] = [];
  growth = 0;
  #patchBytes = 0;
  readonly #path: Path = [];

  constructor(private readonly maxDepth: number, private readonly options: DiffOptions) {}

  compare(before: Json, after: unknown, trail?: Trail): void {
    if (before === after) return;
    const operations = this.patch.length;
    const growth = this.growth;
    const patchBytes = this.#patchBytes;
    if (typeof before === "string" && typeof after === "string") return this.#compareTexts(before, after);
    if (trail?.base !== before || trail.now !== after) trail = undefined;
    if (Array.isArray(before) && Array.isArray(after)) this.#compareArrays(before, after, trail);
    else if (trail && !trail.moved) this.#compareTouched(before as JsonObject, after as Container, trail);
    else if (isPlainObject(before) && isPlainObject(after)) this.#compareObjects(before, after, trail);
    else return this.#record("replace", before, after);

    // Many small operations can outweigh the part they change.
    if (
      this.patch.length > operations + 1 &&
      budgetAfter(this.#patchBytes - patchBytes, after) > OPERATION_BYTES
    ) {
      this.patch.length = operations;
      this.growth = growth;
      this.#patchBytes = patchBytes;
      this.#replaceContainer(before, after);
    }
  }

  #compareTexts(before: string, after: string): void {
    if (!this.options.splice || before.length < MIN_KEPT) return this.#record("replace", before, after);
    const { at, cut, value } = findEdit(before, after);
    if (before.length - cut < MIN_KEPT) return this.#record("replace", before, after);
    const path = this.#pointer();
    const size = sizeOf(value);
    this.patch.push(cut ? { op: "splice", path, at, cut, value } : { op: "splice", path, at, value });
    this.growth += size - sizeOf(before.slice(at, at + cut));
    this.#patchBytes += OPERATION_BYTES + SPLICE_BYTES + path.length + size;
  }

  #compareObjects(before: JsonObject, after: Container, trail?: Trail): void {
    const oldKeys = Object.keys(before);
    const keys = keysOf(after);
    const appended = toAppend(before, oldKeys, keys);
    const moved = appended.length > 0 ? new Set(appended) : undefined;
    for (const key of oldKeys) {
      const value = moved?.has(key) ? undefined : getOwn(after, key);
      this.#compareMembers(key, before[key], value, trail?.touched.get(key));
    }
    for (const key of appended) this.#compareMembers(key, undefined, after[key]);
    this.#countCommas(oldKeys.length, keys.length);
  }

  #compareTouched(before: JsonObject, after: Container, { touched }: Trail): void {
    let gained = 0;
    for (const [key, trail] of touched) {
      const old = getOwn(before, key) as Json | undefined;
      const value = getOwn(after, key);
      this.#compareMembers(key, old, value, trail);
      gained += Number(old === undefined) - Number(value === undefined);
    }
    if (gained === 0 && !widths.has(before)) return;
    const width = widths.get(before) ?? Object.keys(before).length;
    if (width > WIDE) widths.set(after, width + gained);
    this.#countCommas(width, width + gained);
  }

  #compareMembers(key: string, before: Json | undefined, after: unknown, trail?: Trail): void {
    if (before === after) return;
    this.#path.push(key);
    if (before !== undefined && after !== undefined) this.compare(before, after, trail);
    else {
      this.#record(after === undefined ? "remove" : "add", before, after);
      // The key and its colon.
      this.growth += (sizeOf(key) + 1) * (after === undefined ? -1 : 1);
    }
    this.#path.pop();
  }

  /** A container has one comma fewer than it has members, and none if it is empty. */
  #countCommas(oldWidth: number, width: number): void {
    this.growth += Math.max(width - 1, 0) - Math.max(oldWidth - 1, 0);
  }

  #compareArrays(before: Json[], after: unknown[], trail?: Trail): void {
    // Items before the first that was touched are the same, and so are those after the last if none moved.
    let start = 0;
    let tail = 0;
    if (trail && !trail.moved) {
      start = Math.min(before.length, after.length);
      let end = 0;
      for (const [key, inner] of trail.touched) {
        const index = +key;
        if (!(index >= 0) || inner && before[index] === after[index]) continue;
        start = Math.min(start, index);
        end = Math.max(end, index + 1);
      }
      if (before.length === after.length) tail = Math.max(after.length - Math.max(start, end), 0);
    }
    const hunks = align(
      before.length - start - tail,
      after.length - start - tail,
      (i, j) => equal(before[start + i], after[start + j]),
    );
    for (const hunk of hunks) {
      const { removed, added } = hunk;
      const from = start + hunk.from;
      const to = start + hunk.to;
      for (let i = 0; i < Math.max(removed, added); i++) {
        this.#path.push(to + Math.min(i, added));
        if (i >= added) this.#record("remove", before[from + i], undefined);
        else if (i >= removed) this.#record("add", undefined, after[to + i]);
        else this.compare(before[from + i], after[to + i], trail?.touched.get(`${to + i}`));
        this.#path.pop();
      }
    }
    this.#countCommas(before.length, after.length);
  }

  /** @backcompat 0.1.0: on `replace`, its client keeps an object that has the same members in another order. */
  #replaceContainer(before: Json, after: unknown): void {
    if (!reorders(before, after)) return this.#record("replace", before, after);
    if (typeof this.#path.at(-1) !== "number") return this.#record("add", before, after);
    this.#record("remove", before, undefined);
    this.#record("add", undefined, after);
  }

  /** Most paths need no escapes, and looking for them is several times faster than replacing none. */
  #pointer(): string {
    let pointer = "";
    for (const key of this.#path) {
      if (typeof key === "string" && /[~/]/.test(key)) return toPointer(this.#path);
      pointer += "/" + key;
    }
    return pointer;
  }

  #record(op: Operation["op"], before: Json | undefined, after: unknown): void {
    const operation: Operation = { op, path: this.#pointer() };
    let size = 0;
    if (op !== "remove") {
      operation.value = this.options.checked ? after as Json : toJson(after, this.maxDepth, this.#path);
      size = sizeOf(operation.value);
    }
    this.patch.push(operation);
    this.growth += size - (before === undefined ? 0 : sizeOf(before));
    this.#patchBytes += OPERATION_BYTES + operation.path.length + size;
  }
}

/** A patch can only put a key last, so from the first key that is new or out of order, all must be added. */
function toAppend(before: JsonObject, oldKeys: string[], keys: string[]): string[] {
  let next = 0;
  return keys.filter((key) => {
    if (key === oldKeys[next]) {
      next++;
      return false;
    }
    if (isIndex(key)) return !Object.hasOwn(before, key);
    while (next < oldKeys.length && oldKeys[next] !== key) next++;
    return next++ >= oldKeys.length;
  });
}

/** What is left of `budget` after roughly the JSON text of `value`. Stops early when it runs out. */
function budgetAfter(budget: number, value: unknown): number {
  if (!isContainer(value)) return budget - (typeof value === "string" ? value.length + 2 : `${value}`.length);
  budget -= 2;
  const named = !Array.isArray(value);
  for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
    if (budget < 0) break;
    budget = budgetAfter(budget - (named ? `${key}`.length + 4 : 1), value[key]);
  }
  return budget;
}
