import type { Trail } from "../../../protocol/diff.ts";
import { DraftNode, type Method, nodeOf, type Run } from "../../../protocol/draft_node.ts";
import { UplinkError } from "../../../protocol/errors.ts";
import { type Container, isCollection, isContainer, type Path, toJson } from "../../../protocol/json.ts";
import { mistake } from "./draft_errors.ts";
import { mayContainOverlay, Overlay, overlayOf } from "./overlay.ts";

/** A container with fewer members is cheaper to copy than to read through an overlay. */
const MIN_OVERLAID = 128;
/** Holes are fine if the change goes on to fill them, but an id used as an index must not fill the memory. */
const MAX_HOLES = 1_000_000;

export class ServerRun implements Run {
  wrote = false;
  picked: unknown = undefined;
  readonly handled: unknown[] = [];
  ended = false;
  /** Whether the change has read a null, which it may then return by accident. */
  readNull = false;
  /** Whether `lenient` has let any value through. */
  unchecked = false;
  /** The containers above the one that is being settled. */
  readonly ancestors: unknown[] = [];

  constructor(
    readonly maxDepth: number,
    /** Lets through what JSON cannot hold, for a schema that may yet strip or convert it. */
    readonly lenient: boolean,
    /** If given, large containers get overlays, and this collects each container that may have one inside. */
    readonly overlayParents: WeakSet<object> | undefined,
  ) {}
}

/**
 * A draft that gives the same values as the client's. It adds what is not worth a browser's download:
 * errors for rarer mistakes, a trail for the diff, and array methods that skip the proxy.
 */
export class ServerDraft extends DraftNode<ServerRun> implements Trail {
  /** Whether members have moved, so that `touched` no longer says all that differs from `base`. */
  moved = false;
  // Set from the start, so that all nodes have one hidden class in V8.
  override cut = false;
  override copied: Container | undefined = undefined;
  #metOverlay = false;

  override get(target: unknown, key: string | symbol): unknown {
    const value = super.get(target, key);
    if (value === null) this.run.readNull = true;
    return value;
  }

  override set(target: unknown, key: string, value: unknown): boolean {
    if (this.#append(key, value)) return true;
    if (this.cut && this.touched.has(key) && !Object.hasOwn(this.now, key)) this.moved = true;
    if (Array.isArray(this.now)) {
      // Writing past the end leaves holes, which must be checked like any member.
      const end = Number(key === "length" ? value : key);
      if (end - this.#length > MAX_HOLES) {
        throw new UplinkError("not_json", `Index ${end} is far past the end of its array`);
      }
      for (let i = this.#length; i < end; i++) this.write(`${i}`)[i] = undefined;
    }
    return super.set(target, key, value);
  }

  defineProperty(target: unknown, key: string, { value }: PropertyDescriptor): boolean {
    return this.set(target, key, value);
  }

  override settle(value: unknown, path: Path, key?: string): unknown {
    if (typeof value === "string" || typeof value === "boolean") return value;
    if (typeof value === "number" && Number.isFinite(value)) return value + 0;
    const { ancestors, overlayParents, lenient, maxDepth } = this.run;
    const known = this.touched.get(key!);
    // Most drafts were only read.
    if (known && known.base === value && known.depth >= path.length && known.touched.size === 0) return value;
    if (!isCollection(value)) {
      if (!lenient || value === null) return super.settle(value, path, key);
      this.run.unchecked = true;
      return value;
    }
    ancestors[path.length] = value;
    const first = ancestors.indexOf(value);
    // This throws for a cycle, with the path at which it closes.
    if (first < path.length) toJson(value, maxDepth, path.slice(0, first));
    const settled = super.settle(value, path, key);
    if (overlayParents && mayContainOverlay(settled, overlayParents)) this.#metOverlay = true;
    return settled;
  }

  override finish(path: Path): Container {
    if (this.copied) this.#refuseConflict(this.copied);
    const { overlayParents } = this.run;
    if (!overlayParents) return super.finish(path);
    const result = this.#finishOverlay(path) ?? super.finish(path);
    const mayHaveOverlay = this.#metOverlay || mayContainOverlay(this.base, overlayParents);
    if (mayHaveOverlay && !overlayOf(result)) overlayParents.add(result);
    return result;
  }

  protected override copy(): Container {
    const overlay = this.run.overlayParents && overlayOf(this.now);
    return overlay ? this.now = overlay.flatten() : super.copy();
  }

  protected override write(key: string): Container {
    if (this.run.ended) {
      mistake("A draft was changed after its update had ended. Change it in a new tx.update");
    }
    return super.write(key);
  }

  protected override method(name: string, method: Method): Method {
    if (!Array.isArray(this.now)) return method;
    switch (name) {
      case "push":
        return (...items) => {
          const mayAppend = items.length === 1 && this.run.overlayParents;
          if (!mayAppend || !this.#append(`${this.#length}`, items[0])) this.#splice(this.#length, 0, items);
          return this.#length;
        };
      case "unshift":
        return (...items) => (this.#splice(0, 0, items), this.#length);
      case "shift":
        return () => this.#splice(0, Math.min(this.#length, 1), [])[0];
      case "splice":
        return (...args) => {
          const start = toInteger(args[0]);
          const at = clamp(start < 0 ? start + this.#length : start, this.#length);
          const count = args.length === 1 ? Infinity : toInteger(args[1]);
          const removed = this.#splice(at, clamp(count, this.#length - at), args.slice(2));
          this.run.handled.push(removed);
          return removed;
        };
      case "includes":
      case "indexOf":
      case "lastIndexOf":
        return (item, ...rest) => {
          if (!isContainer(item)) {
            return method.call(overlayOf(this.now)?.flatten() ?? this.now, item, ...rest);
          }
          const search = super.method(name, method);
          const found = search(item, ...rest);
          // A draft from an earlier update stands for what that update made of it.
          const node = nodeOf(item);
          return (found === -1 || found === false) && node && node.run !== this.run
            ? search(node.now, ...rest)
            : found;
        };
      default:
        return super.method(name, method);
    }
  }

  get #length(): number {
    return this.now.length as number;
  }

  /** The app's later changes to `base` are merged in, which works only for keys that the draft left alone. */
  #refuseConflict(copied: Container): void {
    for (const key in { ...copied, ...this.base }) {
      if (Object.is(copied[key], this.base[key])) continue;
      if (Array.isArray(this.base) || this.touched.has(key)) {
        mistake(
          "A value was put into a draft, then changed both there and directly. Change it only through the draft",
        );
      }
    }
  }

  /** Adds a member without a copy, if it is a new last member of a large stored container. */
  #append(key: string, value: unknown): boolean {
    const { now, run } = this;
    if (!run.overlayParents || run.ended || this.depth < 0 || value === undefined) return false;
    if (Array.isArray(now) ? key !== `${now.length}` : key in now) return false;
    const isLarge = (): boolean => (Array.isArray(now) ? now : Object.keys(now)).length >= MIN_OVERLAID;
    const current = overlayOf(now) ?? (now === this.base && isLarge() ? new Overlay(now) : undefined);
    const overlay = current?.with(key, value);
    if (!overlay) return false;
    this.now = overlay.proxy;
    this.touched.set(key, undefined);
    run.handled.push(value);
    run.picked = undefined;
    return run.wrote = true;
  }

  /** Returns the overlay if members were only added. Otherwise makes a plain copy, to be finished as usual. */
  #finishOverlay(path: Path): Container | undefined {
    const overlay = this.now !== this.base && overlayOf(this.now);
    if (!overlay) return;
    const onlyAdded = this.depth >= path.length && [...this.touched.keys()].every((key) => {
      const value = this.now[key];
      const settled = this.settle(value, [...path, key], key);
      if (key in this.base) return settled === value;
      overlay.replace(key, settled);
      return true;
    });
    if (onlyAdded) return this.now;
    this.copy();
  }

  /** Through the proxy, each item that moves would be made a draft and written again. */
  #splice(at: number, count: number, items: unknown[]): unknown[] {
    const removed: unknown[] = [];
    for (let i = 0; i < count; i++) removed.push(this.get(undefined, `${at + i}`));
    const list = this.write("length") as unknown as unknown[];
    if (count !== items.length && at + count < list.length) {
      const touched = new Map<string, this | undefined>();
      for (const [key, node] of this.touched) {
        if (+key >= at + count) touched.set(`${+key + items.length - count}`, node);
        else if (!(+key >= at)) touched.set(key, node);
      }
      this.touched = touched;
      this.cut = this.moved = true;
    }
    if (at === list.length) list.push(...items);
    else list.splice(at, count, ...items);
    for (let i = 0; i < items.length; i++) {
      this.touched.set(`${at + i}`, undefined);
      this.run.handled.push(items[i]);
    }
    return removed;
  }
}

function toInteger(value: unknown): number {
  return Math.trunc(Number(value)) || 0;
}

function clamp(value: number, max: number): number {
  return Math.min(Math.max(value, 0), max);
}
