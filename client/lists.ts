/**
 * Live windows onto lists.
 *
 * @module
 */
import type { UplinkError } from "../protocol/errors.ts";
import type { Item, Page, Range } from "../protocol/lists.ts";
import type { Immutable, Key, KeyIn, Shaped, ValueAt } from "../protocol/shape.ts";
import { skipRepeats } from "./common/emitter.ts";
import type { Uplink } from "./core/uplink.ts";
import { type Growable, LiveWindow } from "./lists/live_window.ts";

export type { OptimisticList } from "./core/optimistic.ts";
export type { Item, Page, Range };

/** A range of a list that stays up to date. */
export interface ListWindow<Value> extends Growable {
  /** What it holds now, or undefined until it has loaded. */
  readonly page: Page<Value> | undefined;
  /**
   * Calls `subscriber` with the page, as soon as there is one and on each change. Returns its undo.
   * If the server refuses or ends the window, `onError` is told, or else the client's `error` event.
   */
  subscribe(subscriber: (page: Page<Value>) => void, onError?: (error: UplinkError) => void): () => void;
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
  const session = client["~session"];
  const window = new LiveWindow(session, key, range);
  window.open();
  return {
    get page(): Shown | undefined {
      return window.page as Shown | undefined;
    },
    get loadingMore(): boolean {
      return window.loadingMore;
    },
    subscribe(subscriber, onError): () => void {
      // One who subscribes while others are being given a page gets it at once, and must not get it again.
      return window.subscribe({ onPage: skipRepeats(subscriber), onError: onError || session.report });
    },
    loadMore: window.loadMore,
    close: () => window.close(),
  };
}
