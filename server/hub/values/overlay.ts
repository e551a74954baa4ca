import { type Container, setOwn, shallowCopy } from "../../../protocol/json.ts";
import { FROZEN, mistake } from "./draft_errors.ts";

const STATE = Symbol();

export function overlayOf(value: unknown): Overlay | undefined {
  return (value as { [STATE]?: Overlay } | undefined)?.[STATE];
}

/**
 * Appends members to a frozen container without copying it, and shows the result as a read-only proxy. An
 * action that adds one row in each of n updates would otherwise copy n²/2 rows. Successive overlays share their
 * additions, and each sees only the first `count`, so none ever changes.
 */
export class Overlay implements ProxyHandler<Container> {
  readonly proxy: Container;

  constructor(
    private readonly base: Container,
    private readonly added: Map<string, { position: number; value: unknown }> = new Map(),
    private readonly count = 0,
  ) {
    this.proxy = new Proxy<Container>((Array.isArray(base) ? [] : {}) as Container, this);
  }

  /** An overlay with one more member. Undefined if this one was extended already, as by an update that failed. */
  with(key: string, value: unknown): Overlay | undefined {
    if (this.added.size !== this.count) return;
    this.added.set(key, { position: this.count, value });
    return new Overlay(this.base, this.added, this.count + 1);
  }

  /** Swaps an added member for its frozen form, while the update that added it is being finished. */
  replace(key: string, value: unknown): void {
    this.added.get(key)!.value = value;
  }

  /** A plain copy, not yet frozen. */
  flatten(): Container {
    const copy = shallowCopy(this.base);
    for (const [key, { position, value }] of this.added) {
      if (position >= this.count) break;
      if (Array.isArray(copy)) copy.push(value);
      else setOwn(copy, key, value);
    }
    return copy;
  }

  get(target: Container, key: string | symbol): unknown {
    if (key === STATE) return this;
    if (key === "length" && Array.isArray(target)) return (this.base.length as number) + this.count;
    return this.#isAdded(key as string) ? this.added.get(key as string)!.value : this.base[key as string];
  }

  has(_: Container, key: string): boolean {
    return this.#isAdded(key) || key in this.base;
  }

  ownKeys(): (string | symbol)[] {
    return Reflect.ownKeys(this.flatten());
  }

  getOwnPropertyDescriptor(target: Container, key: string): PropertyDescriptor | undefined {
    if (!this.#isAdded(key) && !Object.hasOwn(this.base, key)) return;
    // The target's only member is an array's length, which must be described as it is there.
    const isMember = !Object.hasOwn(target, key);
    return { value: this.get(target, key), writable: true, enumerable: isMember, configurable: isMember };
  }

  set(): never {
    mistake(FROZEN);
  }

  defineProperty(): never {
    mistake(FROZEN);
  }

  deleteProperty(): never {
    mistake(FROZEN);
  }

  preventExtensions(): never {
    mistake(FROZEN);
  }

  #isAdded(key: string): boolean {
    return (this.added.get(key)?.position ?? Infinity) < this.count;
  }
}

export function mayContainOverlay(value: unknown, parents: WeakSet<object>): boolean {
  return !!overlayOf(value) || parents.has(value as object);
}

/** The value with frozen containers in place of overlays. Only the `parents` can have an overlay inside. */
export function withoutOverlays(value: unknown, parents: WeakSet<object>): unknown {
  if (!mayContainOverlay(value, parents)) return value;
  let copy = overlayOf(value)?.flatten();
  for (const [key, member] of Object.entries(copy ?? value as Container)) {
    const plain = withoutOverlays(member, parents);
    if (plain !== member) setOwn(copy ??= shallowCopy(value as Container), key, plain);
  }
  return copy ? Object.freeze(copy) : value;
}
