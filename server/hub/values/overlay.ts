import { type Container, setOwn, shallowCopy } from "../../../protocol/json.ts";
import { FROZEN, mistake } from "./draft_errors.ts";

const STATE = Symbol();

export function grownOf(value: unknown): Grown | undefined {
  return (value as { [STATE]?: Grown } | undefined)?.[STATE];
}

/**
 * A frozen container with members added at its end, and the handler of a read-only proxy that looks like that.
 * An action that adds one row in each of n updates would otherwise copy n²/2 rows. Successive versions share
 * their additions, and each sees only the first `count`, so none ever changes.
 */
export class Grown implements ProxyHandler<Container> {
  readonly view: Container;

  constructor(
    private readonly base: Container,
    private readonly added: Map<string, { position: number; value: unknown }> = new Map(),
    private readonly count = 0,
  ) {
    this.view = new Proxy<Container>((Array.isArray(base) ? [] : {}) as Container, this);
  }

  /** The next version, or nothing if there already is one, as after an update that failed. */
  with(key: string, value: unknown): Grown | undefined {
    if (this.added.size !== this.count) return;
    this.added.set(key, { position: this.count, value });
    return new Grown(this.base, this.added, this.count + 1);
  }

  /** Swaps an added member for its frozen form, while the update that added it is being finished. */
  settle(key: string, value: unknown): void {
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

export function mayBeOrHoldView(value: unknown, holders: WeakSet<object>): boolean {
  return !!grownOf(value) || holders.has(value as object);
}

/** The value with plain frozen containers in place of views. They lie only inside the `holders`. */
export function withoutViews(value: unknown, holders: WeakSet<object>): unknown {
  if (!mayBeOrHoldView(value, holders)) return value;
  let copy = grownOf(value)?.flatten();
  for (const [key, member] of Object.entries(copy ?? value as Container)) {
    const plain = withoutViews(member, holders);
    if (plain !== member) setOwn(copy ??= shallowCopy(value as Container), key, plain);
  }
  return copy ? Object.freeze(copy) : value;
}
