/** What keeping an item costs, so that a million tiny ones do not pass for little. */
const ITEM_SIZE = 128;

/** What waits for a client that polls, and the one request that may be waiting for it. */
export class PollQueue<Item> {
  items: Item[] = [];
  size = 0;
  #release: (() => void) | undefined;

  constructor(private readonly sizeOf: (item: Item) => number) {}

  get held(): boolean {
    return this.#release !== undefined;
  }

  push(item: Item): void {
    this.items.push(item);
    this.size += ITEM_SIZE + this.sizeOf(item);
    // After this turn, so that what is sent together travels together.
    if (this.#release) queueMicrotask(() => this.items.length > 0 && this.release());
  }

  /** Removes and returns all items, or those that match. */
  take(matches: (item: Item) => boolean = () => true): Item[] {
    const taken = this.items.filter(matches);
    this.items = this.items.filter((item) => !matches(item));
    this.size -= taken.reduce((size, item) => size + ITEM_SIZE + this.sizeOf(item), 0);
    return taken;
  }

  /** Resolves once there are items, or on `release`, or after `ms`. `onAbort` hears if the client hangs up. */
  async hold(request: Request, onAbort: () => void, ms?: number): Promise<void> {
    this.release();
    if (this.items.length > 0) return;
    const timer = ms === undefined ? undefined : setTimeout(() => this.release(), ms);
    request.signal.addEventListener("abort", onAbort);
    await new Promise<void>((resolve) => this.#release = resolve);
    // Deno also aborts a request's signal once it has been answered.
    request.signal.removeEventListener("abort", onAbort);
    clearTimeout(timer);
  }

  release(): void {
    this.#release?.();
    this.#release = undefined;
  }
}
