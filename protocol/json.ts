import { UplinkError } from "./errors.ts";

/** What a store can hold. */
export type Json = null | boolean | number | string | Json[] | JsonObject;
export type JsonObject = { [key: string]: Json };

/** The way from a value's root to one of its parts. */
export type Path = (string | number)[];

/** An object or an array, as code that treats both alike sees it. */
export type Container = Record<string, unknown>;

export function isContainer(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}

/** True for object literals, also those of another realm; false for arrays, dates and class instances. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  return isContainer(value) && !Object.getPrototypeOf(Object.getPrototypeOf(value) ?? Object.prototype);
}

/** True for the containers that JSON has: arrays and object literals. */
export function isCollection(value: unknown): value is Container {
  return Array.isArray(value) || isPlainObject(value);
}

export function shallowCopy(container: Container): Container {
  // Spreading a frozen array is far faster than slicing it.
  return (Array.isArray(container) ? [...container] : { ...container }) as Container;
}

/** Assigning to `__proto__` would change the prototype, where JSON means an ordinary key. */
export function setOwn(target: object, key: string | number, value: unknown): void {
  if (key === "__proto__") {
    Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
  } else (target as Record<string, unknown>)[key] = value;
}

export function getOwn(source: unknown, key: string | number): unknown {
  return isContainer(source) && Object.hasOwn(source, key) ? source[key] : undefined;
}

/** Whether two containers of one kind hold the very same members, under the same keys and in the same order. */
export function sameMembers(a: object, b: object): boolean {
  const [left, right] = [a, b].map((value) =>
    Array.isArray(value) ? [...value] : [...Object.keys(value), ...Object.values(value)]
  );
  return left.length === right.length && left.every((member, i) => member === right[i]);
}

/** The RFC 6901 form of a path. */
export function toPointer(path: Path): string {
  return path.map((key) => "/" + `${key}`.replaceAll("~", "~0").replaceAll("/", "~1")).join("");
}

/** The keys of an RFC 6901 pointer, after an empty one that stands for the root. */
export function splitPointer(pointer: string): string[] {
  return pointer.split("/").map((key) => key.replaceAll("~1", "/").replaceAll("~0", "~"));
}

/**
 * Copies a value, refusing whatever would not survive JSON. `convert` may turn such a part into JSON.
 * `path` is where the value will sit, which counts toward `maxDepth`.
 */
export function toJson(
  root: unknown,
  maxDepth: number,
  path: Path = [],
  convert?: (value: unknown, path: Path) => Json | undefined,
): Json {
  const ancestors: unknown[] = [];
  const refuse = (what: string): never => {
    throw new UplinkError("not_json", `The value at "${toPointer(path)}" is ${what}, which JSON cannot hold`);
  };
  const copyChild = (key: string | number, value: unknown): Json => {
    path.push(key);
    const child = copy(value);
    path.pop();
    return child;
  };
  const copy = (value: unknown): Json => {
    if (value === null || typeof value === "string" || typeof value === "boolean") return value;
    // Adding 0 turns -0 into the 0 that every other copy will hold.
    if (typeof value === "number") return Number.isFinite(value) ? value + 0 : refuse(`${value}`);
    if (!isCollection(value)) {
      return convert?.(value, path) ??
        refuse(value === undefined ? "undefined" : `a ${Object(value).constructor?.name}`);
    }
    if (ancestors.includes(value)) refuse("a cycle");
    if (path.length >= maxDepth) {
      throw new UplinkError(
        "too_deep",
        `The value at "${toPointer(path)}" nests deeper than ${maxDepth}. Flatten it`,
      );
    }
    ancestors.push(value);
    // Spreading fills holes with `undefined`, so that they are found.
    const result: Json = Array.isArray(value) ? [...value].map((item, i) => copyChild(i, item)) : {};
    if (!Array.isArray(value)) {
      for (const key of Object.keys(value)) {
        if (value[key] !== undefined) setOwn(result, key, copyChild(key, value[key]));
      }
    }
    ancestors.pop();
    return result;
  };
  return copy(root);
}

/** The length of a text in UTF-8. */
export function byteLength(text: string): number {
  return /[^\0-\x7f]/.test(text) ? new TextEncoder().encode(text).length : text.length;
}
