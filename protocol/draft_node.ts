import { type Container, getOwn, isCollection, type Path, setOwn, shallowCopy, toJson } from "./json.ts";

/** What the drafts of one change have in common. */
export interface Run {
  readonly maxDepth: number;
  /** Whether anything was assigned or deleted, even to no effect. */
  wrote?: boolean;
  /** What a draft's `filter`, `slice`, `sort` or `reverse` last gave, unless something was changed since. */
  picked?: unknown;
  /** Values that the change has put in or taken out, and so may return without meaning to. */
  readonly handled: unknown[];
}

const NODE = Symbol();

/** The state behind a draft, or nothing for any other value. */
export function nodeOf(value: unknown): DraftNode | undefined {
  return (value as { [NODE]?: DraftNode } | undefined)?.[NODE];
}

/**
 * One object or array under change, and the handler of the proxy that stands for it. `base` is never written:
 * the first write makes a copy. Each place gets a draft of its own, so a value in two places changes in one.
 */
export class DraftNode<R extends Run = Run> implements ProxyHandler<Container> {
  declare readonly run: R;
  declare readonly base: Container;
  /** How deep `base` lies in the stored value, or -1 if it has yet to be checked. */
  declare depth: number;
  declare readonly draft: Container;
  /** `base` until the first write, and then its copy. */
  declare now: Container;
  /** The keys that were written, and those that were read as drafts, with those drafts. */
  declare touched: Map<string, this | undefined>;
  /** Whether members were taken out, so that the same members may now be in another order. */
  declare cut?: boolean;
  /** An unchecked `base` as it was when copied, for its owner may go on changing it. */
  declare copied?: Container;

  constructor(run: R, base: Container, depth: number) {
    this.run = run;
    this.now = this.base = base;
    this.depth = depth;
    this.touched = new Map();
    // A frozen target would forbid the traps to answer with anything but its own members.
    this.draft = new Proxy<Container>((Array.isArray(base) ? [] : {}) as Container, this);
  }

  get(_: unknown, key: string | symbol): unknown {
    if (key === NODE) return this;
    const value = this.now[key as string];
    if (typeof value === "function") return this.method(key as string, value as Method);
    if (!isCollection(value) || !Object.hasOwn(this.now, key)) return value;
    const child = this.child(key as string, value);
    this.touched.set(key as string, child);
    return child.draft;
  }

  set(_: unknown, key: string, value: unknown): boolean {
    setOwn(this.write(key), key, value);
    this.run.handled.push(value);
    return true;
  }

  deleteProperty(_: unknown, key: string): boolean {
    this.cut = true;
    return delete this.write(key)[key];
  }

  has(_: unknown, key: string): boolean {
    return key in this.now;
  }

  ownKeys(): (string | symbol)[] {
    return Reflect.ownKeys(this.now);
  }

  getOwnPropertyDescriptor(target: Container, key: string): PropertyDescriptor | undefined {
    const own = Object.getOwnPropertyDescriptor(this.now, key);
    // The target's only member is an array's length, which must be described as it is there.
    return own && { ...own, writable: true, configurable: !Object.hasOwn(target, key) };
  }

  /** The frozen JSON for a value that is to lie at `path`, as this container's `key` if it has one. */
  settle(value: unknown, path: Path, key?: string): unknown {
    if (!isCollection(value) || path.length >= this.run.maxDepth) {
      return toJson(value, this.run.maxDepth, path);
    }
    this.run.handled.push(value);
    return this.child(key, value).finish(path);
  }

  /** The frozen JSON for this container. It is `base` itself where that will do. */
  finish(path: Path): Container {
    const { base, copied } = this;
    const isList = Array.isArray(base);
    // What the owner of `base` has done to it since it was copied counts too.
    for (const key in copied && { ...copied, ...base }) {
      if (!Object.is(copied![key], base[key])) setOwn(this.now, key, base[key]);
    }
    this.copied = undefined;
    // A stored part that lies no deeper than before can be wrong only where it was touched.
    const checked = this.depth >= path.length;
    let same = !this.cut;
    // Copying an array fills its holes with `undefined`, so that they are found.
    const keys = checked ? this.touched.keys() : Object.keys(isList ? shallowCopy(this.now) : this.now);
    for (const key of keys) {
      const value = getOwn(this.now, key);
      let settled = value;
      path.push(key);
      if (value !== undefined || isList && +key < (this.now.length as number)) {
        settled = this.settle(value, path, key);
        if (!Object.is(settled, value)) setOwn(this.copy(), key, settled);
      } else delete this.copy()[key];
      path.pop();
      same &&= settled === base[key];
    }
    return (checked ? same : this.now === base && Object.isFrozen(base)) ? base : Object.freeze(this.copy());
  }

  /** An array's method, as a draft has it. */
  protected method(name: string, method: Method): Method {
    if (["filter", "slice", "sort", "reverse"].includes(name)) {
      const { run, draft } = this;
      return (...args) => {
        run.picked = method;
        const result = method.apply(draft, args);
        // A `filter` whose callback writes was called for those writes, so its result is not noted.
        if (run.picked || result === draft) run.picked = result;
        return result;
      };
    }
    if (!["splice", "includes", "indexOf", "lastIndexOf"].includes(name)) return method;
    return (...args) => {
      // An item is found by its draft, and also by the value that the draft stands for.
      const items = name === "splice"
        ? this.draft
        : (this.draft as unknown as unknown[]).map((one) =>
          args[0] && nodeOf(one)?.base === args[0] ? args[0] : one
        );
      const result = method.apply(items, args);
      this.run.handled.push(result);
      return result;
    };
  }

  /** Notes that `key` is about to be written, and returns the container to write to. */
  protected write(key: string): Container {
    this.run.wrote = true;
    this.run.picked = undefined;
    this.touched.set(key, undefined);
    if (this.depth < 0) this.copied ??= { ...this.base };
    return this.copy();
  }

  /** The node for a member: its own if it is one of this change's drafts. */
  protected child(key: string | undefined, value: Container): this {
    const known = this.touched.get(key!);
    if (known?.base === value) return known;
    const stored = this.depth >= 0 && key !== undefined && !this.touched.has(key);
    if (!stored && nodeOf(value)?.run === this.run) return nodeOf(value) as this;
    return new (this.constructor as typeof DraftNode)(this.run, value, stored ? this.depth + 1 : -1) as this;
  }

  protected copy(): Container {
    return this.now === this.base ? this.now = shallowCopy(this.base) : this.now;
  }
}

export type Method = (this: unknown, ...args: unknown[]) => unknown;
