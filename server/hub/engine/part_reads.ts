// Finds out which parts of a store's value a guard reads, and which of them a patch changes.
import { type Container, getOwn, isContainer, type Json, splitPointer } from "../../../protocol/json.ts";
import type { StoreChange } from "../kinds/stores/stores.ts";

/** What one run may track, so that its reads take little time and memory. */
const MAX_PARTS = 100;
const MAX_ELEMENTS = 32;

/** Shared by the parts of one run. */
export interface Tracking {
  /** Parts at this depth are not looked into. */
  readonly maxDepth: number;
  parts: number;
}

/** If so, one value may have been shown both as a proxy and as itself, so the run's result cannot be trusted. */
export function trackedTooMuch({ parts }: Tracking): boolean {
  return parts > MAX_PARTS;
}

// These name what can be read at a JSON pointer of a store. No key has a control character.
/** The value there was reached, so it matters if it is replaced. */
const placeOf = (key: string, path: string): string => `${key}\0place ${path}`;
/** It matters which members the container has. */
const keysOf = (key: string, path: string): string => `${key}\0keys ${path}`;
/** Any change inside the container matters. */
const wholeOf = (key: string, path: string): string => `${key}\0whole ${path}`;

/** One value that has been reached. For a container, it is the handler of the proxy that stands in for it. */
export class PartReads implements ProxyHandler<Container> {
  /** What to show in place of the value. It is read-only too. */
  readonly shown: Json | undefined;
  readonly #value: Container;
  /** Undefined if all of the value counts as read. */
  readonly #members: Map<string, PartReads> | undefined;
  #keysRead: boolean;

  constructor(value: Json | undefined, private readonly tracking: Tracking, private readonly depth = 0) {
    const isArray = Array.isArray(value);
    // An array is nearly always searched. For a long one, or one of primitives, a proxy would only slow that down.
    const isOpaque = !isContainer(value) || depth >= tracking.maxDepth ||
      isArray && (value.length > MAX_ELEMENTS || !isContainer(value[0]));
    this.#value = value as Container;
    this.#members = isOpaque ? undefined : new Map();
    // An element that is added or removed moves the others.
    this.#keysRead = isArray;
    // A proxy may not give other members than a frozen target has, so its target is empty.
    this.shown = isOpaque ? value : new Proxy(isArray ? [] : {}, this as ProxyHandler<object>) as Json;
  }

  *names(key: string, path = ""): Iterable<string> {
    yield placeOf(key, path);
    if (!isContainer(this.#value)) return;
    if (!this.#members) return yield wholeOf(key, path);
    if (this.#keysRead) yield keysOf(key, path);
    for (const [name, member] of this.#members) yield* member.names(key, below(path, name));
  }

  get(_: Container, name: string | symbol): unknown {
    const member = this.#read(name);
    return member === undefined ? Reflect.get(this.#value, name) : member;
  }

  has(_: Container, name: string | symbol): boolean {
    this.#read(name);
    return name in this.#value;
  }

  ownKeys(): (string | symbol)[] {
    this.#keysRead = true;
    return Reflect.ownKeys(this.#value);
  }

  getOwnPropertyDescriptor(target: Container, name: string | symbol): PropertyDescriptor | undefined {
    const value = this.#read(name);
    if (value !== undefined) return { value, enumerable: true, configurable: true };
    const length = Reflect.getOwnPropertyDescriptor(target, name);
    return length && { ...length, value: this.#value.length };
  }

  set(): boolean {
    return false;
  }

  defineProperty(): boolean {
    return false;
  }

  deleteProperty(): boolean {
    return false;
  }

  preventExtensions(): boolean {
    return false;
  }

  /** Notes the read, also of a member that is absent. Returns what to show of the member. */
  #read(name: string | symbol): Json | undefined {
    const container = this.#value;
    if (typeof name === "symbol" || Array.isArray(container) && name in Array.prototype) return;
    const value = Object.hasOwn(container, name) ? container[name] as Json : undefined;
    let member = this.#members?.get(name);
    if (!member && ++this.tracking.parts <= MAX_PARTS) {
      this.#members?.set(name, member = new PartReads(value, this.tracking, this.depth + 1));
    }
    return member ? member.shown : value;
  }
}

/** The names of the reads that a change to a store may affect. `isRead` says whether anything has a name. */
export function changedParts(
  { key, commit }: StoreChange,
  isRead: (name: string) => boolean,
): Iterable<string> {
  if (!isRead(placeOf(key, ""))) return [];
  if (!commit) return [placeOf(key, "")];
  const names = new Set<string>();
  // A patch replaces a container whole when that is shorter, so the members that were read are compared.
  const compare = (path: string, before: unknown, after: unknown): void => {
    if (before === after || !isRead(placeOf(key, path))) return;
    if (!isContainer(before) || !isContainer(after) || Array.isArray(before) !== Array.isArray(after)) {
      return void names.add(placeOf(key, path));
    }
    names.add(wholeOf(key, path));
    const [old, now] = [Object.keys(before), Object.keys(after)];
    if (old.length !== now.length || old.some((name, i) => name !== now[i])) names.add(keysOf(key, path));
    for (const name of new Set([...old, ...now])) {
      compare(below(path, name), getOwn(before, name), getOwn(after, name));
    }
  };
  for (const { op, path, value } of commit.patch) {
    if (op === "replace") {
      compare(path, splitPointer(path).slice(1).reduce<unknown>(getOwn, commit.before), value);
    } else names.add(placeOf(key, path));
    for (let end = path.indexOf("/"); end >= 0; end = path.indexOf("/", end + 1)) {
      names.add(wholeOf(key, path.slice(0, end)));
    }
    if (op === "add" || op === "remove") names.add(keysOf(key, path.slice(0, path.lastIndexOf("/"))));
  }
  return names;
}

function below(path: string, name: string): string {
  return `${path}/${name.replaceAll("~", "~0").replaceAll("/", "~1")}`;
}
