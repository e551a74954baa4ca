import type { Clock } from "../../common/clock.ts";

export type Sized = { readonly length: number };

/** What keeping an item costs besides its length, so that many tiny items count as large. */
const ITEM_SIZE = 128;

/** The items that wait for a polling client, and the one request that may be held for them. */
export class PollQueue<Item extends Sized> {
  items: Item[] = [];
  size = 0;
  #release: (() => void) | undefined;

  /** `onAbort` is called if the client hangs up on a request that is held. */
  constructor(private readonly clock: Clock, private readonly onAbort: () => void) {}

  get held(): boolean {
    return this.#release !== undefined;
  }

  /** Inserts the item at the index `at`, or at the end if the queue is shorter. */
  push(item: Item, at: number = this.items.length): void {
    this.items.splice(at, 0, item);
    this.size += ITEM_SIZE + item.length;
    // After this turn, so that what is sent together travels together.
    if (this.#release) queueMicrotask(() => this.items.length > 0 && this.release());
  }

  /** Removes and returns all items, or those that match. */
  take(matches: (item: Item) => boolean = () => true): Item[] {
    const taken = this.items.filter(matches);
    this.items = this.items.filter((item) => !matches(item));
    return this.#deduct(taken);
  }

  takeFirst(count: number): Item[] {
    return this.#deduct(this.items.splice(0, count));
  }

  /** Resolves once there are items, or on `release`, or after `ms`. */
  async hold(request: Request, ms?: number): Promise<void> {
    this.release();
    if (this.items.length > 0) return;
    const timer = ms === undefined ? undefined : this.clock.after(ms, () => this.release());
    request.signal.addEventListener("abort", this.onAbort);
    await new Promise<void>((resolve) => this.#release = resolve);
    // Deno also aborts a request's signal once it has been answered.
    request.signal.removeEventListener("abort", this.onAbort);
    timer?.cancel();
  }

  release(): void {
    this.#release?.();
    this.#release = undefined;
  }

  #deduct(taken: Item[]): Item[] {
    this.size -= taken.reduce((size, item) => size + ITEM_SIZE + item.length, 0);
    return taken;
  }
}
