/**
 * Live windows onto lists.
 *
 * @module
 */
import type { UplinkError } from "../protocol/errors.ts";
import type { Item, Page, Range } from "../protocol/lists.ts";
import type { Immutable, Key, KeyIn, Shaped, ValueAt } from "../protocol/shape.ts";
import { LiveWindow } from "./lists/live_window.ts";
import type { Uplink } from "./core/uplink.ts";

export type { OptimisticList } from "./core/optimistic.ts";
export type { Item, Page, Range };

/** A range of a list that stays up to date. */
export interface ListWindow<Value> {
  /** What it holds now, or undefined until it has loaded. */
  readonly page: Page<Value> | undefined;
  /**
   * Calls `subscriber` with the page, as soon as there is one and on each change. Returns its undo.
   * If the server refuses or ends the window, `onError` is told, or else the client's `error` event.
   */
  subscribe(subscriber: (page: Page<Value>) => void, onError?: (error: UplinkError) => void): () => void;
  /** True from a `loadMore` until its items show, or it fails. */
  readonly loadingMore: boolean;
  /**
   * Makes it larger, by default by the size that it began with. Resolves once the new items show.
   * A call while another is under way joins it.
   */
  loadMore(count?: number): Promise<void>;
  /** Ends the subscription. */
  close(): void;
}

/**
 * Opens a window. `{ last: 50 }` always holds the last 50 items: a new one pushes the oldest out.
 * It throws if it is given no key or no range.
 *
 * ```ts
 * const messages = list(client, "/messages", { last: 50 });
 * messages.subscribe(({ items, more }) => console.log(items.length, more));
 * await messages.loadMore(50);
 * ```
 */
export function list<A extends Shaped, K extends KeyIn<A, "lists">>(
  client: Uplink<A>,
  key: Key<A, "lists", K>,
  range: Range,
): ListWindow<Immutable<ValueAt<A, "lists", K>>> {
  type Shown = Page<Immutable<ValueAt<A, "lists", K>>>;
  const window = new LiveWindow(client["~session"], key, range);
  window.open();
  return {
    get page(): Shown | undefined {
      return window.page as Shown | undefined;
    },
    get loadingMore(): boolean {
      return window.loadingMore;
    },
    subscribe(subscriber, onError): () => void {
      // One who subscribes while others are being told of a page is given it at once, and not again.
      let last: unknown;
      const onPage = (page: unknown): void => {
        if (page === last) return;
        last = page;
        if (page) subscriber(page as Shown);
      };
      return window.subscribe({ onPage, onError });
    },
    loadMore: window.loadMore,
    close: () => window.close(),
  };
}
