import { align } from "./align.ts";
import {
  byteLength,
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

export interface Difference {
  patch: Operation[];
  /** By how many bytes the JSON text grows, so that nobody has to measure the whole value again. */
  growth: number;
}

/** What an operation costs besides its path and value. */
const OPERATION_BYTES = 36;

/**
 * The patch that turns `before` into `after`. Parts they share by identity are not visited, and the rest
 * of `after` is checked to be JSON, so the cost follows the size of the change.
 */
export function diff(before: Json, after: unknown, maxDepth: number): Difference {
  const differ = new Differ(maxDepth);
  differ.compare(before, after);
  return { patch: differ.patch, growth: differ.growth };
}

export function sizeOf(value: Json): number {
  return byteLength(JSON.stringify(value));
}

class Differ {
  readonly patch: Operation[] = [];
  growth = 0;
  #patchBytes = 0;
  readonly #path: Path = [];

  constructor(private readonly maxDepth: number) {}

  compare(before: Json, after: unknown): void {
    if (before === after) return;
    const [operations, growth, patchBytes] = [this.patch.length, this.growth, this.#patchBytes];
    if (Array.isArray(before) && Array.isArray(after)) this.#compareArrays(before, after);
    else if (isPlainObject(before) && isPlainObject(after)) this.#compareObjects(before, after);
    else return this.#record("replace", before, after);

    // Many small operations can outweigh the part they change.
    if (this.patch.length > operations + 1 && spend(this.#patchBytes - patchBytes, after) > OPERATION_BYTES) {
      this.patch.length = operations;
      this.growth = growth;
      this.#patchBytes = patchBytes;
      this.#record("replace", before, after);
    }
  }

  #compareObjects(before: JsonObject, after: Record<string, unknown>): void {
    const oldKeys = Object.keys(before);
    let members = oldKeys.length;
    for (const key of oldKeys) {
      const value = getOwn(after, key);
      if (value === before[key]) continue;
      this.#path.push(key);
      if (value !== undefined) this.compare(before[key], value);
      else {
        this.#record("remove", before[key], undefined);
        this.growth -= sizeOf(key) + 1;
        members--;
      }
      this.#path.pop();
    }
    for (const key of Object.keys(after)) {
      if (Object.hasOwn(before, key) || after[key] === undefined) continue;
      this.#path.push(key);
      this.#record("add", undefined, after[key]);
      this.#path.pop();
      this.growth += sizeOf(key) + 1;
      members++;
    }
    this.growth += commas(members) - commas(oldKeys.length);
  }

  #compareArrays(before: Json[], after: unknown[]): void {
    const hunks = align(before.length, after.length, (i, j) => equal(before[i], after[j]));
    for (const { from, removed, to, added } of hunks) {
      for (let i = 0; i < Math.max(removed, added); i++) {
        this.#path.push(to + Math.min(i, added));
        if (i >= added) this.#record("remove", before[from + i], undefined);
        else if (i >= removed) this.#record("add", undefined, after[to + i]);
        else this.compare(before[from + i], after[to + i]);
        this.#path.pop();
      }
    }
    this.growth += commas(after.length) - commas(before.length);
  }

  #record(op: Operation["op"], before: Json | undefined, after: unknown): void {
    const operation: Operation = { op, path: toPointer(this.#path) };
    let size = 0;
    if (op !== "remove") size = sizeOf(operation.value = toJson(after, this.maxDepth, this.#path));
    this.patch.push(operation);
    this.growth += size - (before === undefined ? 0 : sizeOf(before));
    this.#patchBytes += OPERATION_BYTES + operation.path.length + size;
  }
}

function commas(members: number): number {
  return Math.max(members - 1, 0);
}

/** What is left of `budget` after roughly the JSON text of `value`. Stops early when it runs out. */
function spend(budget: number, value: unknown): number {
  if (!isContainer(value)) return budget - (typeof value === "string" ? value.length + 2 : `${value}`.length);
  budget -= 2;
  const named = !Array.isArray(value);
  for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
    if (budget < 0) break;
    budget = spend(budget - (named ? `${key}`.length + 4 : 1), value[key]);
  }
  return budget;
}

function equal(known: Json, other: unknown): boolean {
  if (known === other) return true;
  if (Array.isArray(known)) {
    return Array.isArray(other) && known.length === other.length &&
      known.every((item, i) => equal(item, other[i]));
  }
  if (!isContainer(known) || !isPlainObject(other)) return false;
  return Object.keys(known).every((key) => equal(known[key], getOwn(other, key))) &&
    Object.keys(other).every((key) => Object.hasOwn(known, key) || other[key] === undefined);
}
