import { UplinkError } from "../../protocol/errors.ts";
import type { Json } from "../../protocol/json.ts";
import { canonicalKey } from "../../protocol/keys.ts";
import { type Extent, type Page, type Range, toExtent, windowKey } from "../../protocol/lists.ts";
import { Emitter, safely } from "../common/emitter.ts";
import type { Session } from "../core/session.ts";
import type { OnError } from "../core/subscriptions.ts";
import { availableSize, noteInitialSize } from "./grown_windows.ts";
import { withOptimistic } from "./optimistic_change.ts";
import { keepItems } from "./pages.ts";
import { enableWindows, type WindowReducer } from "./window_reducer.ts";

export interface Growable {
  /** True from a `loadMore` until its items show, or it fails. */
  readonly loadingMore: boolean;
  /**
   * Makes the window larger, by default by the size that it began with. Resolves once the new items show.
   * A call while another is under way joins it.
   */
  loadMore(count?: number): Promise<void>;
}

/** The window in one size, as a subscription. */
interface WindowSize {
  extent: Extent;
  /** Undefined while the window is not open. */
  release?: () => void;
}

/** A larger size that `loadMore` has asked for. */
interface PendingSize extends WindowSize {
  shown: Promise<void>;
  settle(error?: UplinkError): void;
}

interface PageSubscriber {
  /** Undefined while there is nothing that the client may show. */
  onPage(page: Page<Json> | undefined): void;
  onError: OnError;
}

/** As long as an action waits for its reply. */
const LOAD_TIMEOUT_MS = 10 * 60_000;
/** React may take a component's effects down and run them again, a child's before its parent's. */
const REOPEN_MS = 1000;

/** A window that can grow. It goes on showing one size until the next has come, so it never has a hole. */
export class LiveWindow {
  readonly #reducer: WindowReducer;
  readonly #list: string;
  readonly #initial: Extent;
  readonly #subscribers = new Set<PageSubscriber>();
  readonly #events = new Emitter<{ loadingMore: [] }>();
  /** The size that is shown. */
  #current: WindowSize;
  /** The larger sizes that are loading, smallest first. */
  #pending: PendingSize[] = [];
  #phase: "new" | "open" | "paused" | "closed" = "new";
  #reopenDeadline: ReturnType<typeof setTimeout> | undefined;
  #page: Page<Json> | undefined;
  /** What `#page` was made of. */
  #inputs: unknown[] = [];
  #notified: Page<Json> | undefined;
  #error: UplinkError | undefined;
  /** For what `open` has set up, besides the subscriptions. */
  #undos: (() => void)[] = [];

  /** Does nothing until `open`. Throws for a bad key or range. */
  constructor(private readonly session: Session, list: string, range: Range) {
    this.#reducer = enableWindows(session);
    this.#list = canonicalKey(list);
    this.#initial = toExtent(range);
    this.#current = { extent: this.#initial };
    this.#read();
  }

  /** Computed on read, so that a store's subscriber who is called first sees the page of the same commit. */
  get page(): Page<Json> | undefined {
    if (this.#phase === "open") this.#read();
    return this.#page;
  }

  get loadingMore(): boolean {
    return this.#pending.length > 0;
  }

  open(): void {
    const { session } = this;
    clearTimeout(this.#reopenDeadline);
    session.connection.start();
    this.#error = session.ended;
    if (this.#error) return this.close(this.#error);
    this.#phase = "open";
    for (const size of [this.#current, ...this.#pending]) this.#subscribeTo(size);
    this.#undos = [
      noteInitialSize(session, this.#list, this.#initial),
      // Subscribers are not told of a client that was closed, but a `loadMore` must be.
      session.lifecycle.on("close", () => session.ended && this.#settle(this.#pending, session.ended)),
    ];
    this.#show();
  }

  /** As `close`, but a pending `loadMore` goes on if the window is opened again in a moment. */
  pause(): void {
    if (this.#phase !== "open") return;
    this.#release("paused");
    this.#awaitReopening();
  }

  close(error: UplinkError = closed()): void {
    this.#release("closed");
    this.#settle(this.#pending, error);
  }

  subscribe(subscriber: PageSubscriber): () => void {
    this.#subscribers.add(subscriber);
    const error = this.#error;
    if (error) queueMicrotask(() => this.#subscribers.has(subscriber) && safely(subscriber.onError, error));
    else if (this.page) safely(subscriber.onPage, this.page);
    return () => void this.#subscribers.delete(subscriber);
  }

  /** Calls `listener` when `loadingMore` may have changed. */
  onLoadingMore(listener: () => void): () => void {
    return this.#events.on("loadingMore", listener);
  }

  /** `count` is beyond what is shown, so calls that are made while one is under way join it. */
  readonly loadMore = async (count: number = this.#initial.size): Promise<void> => {
    if (this.#phase === "closed" || this.session.ended) throw this.#error ?? this.session.ended ?? closed();
    if (!Number.isInteger(count) || count < 0) {
      throw new UplinkError("bad_request", "loadMore takes a whole number of items");
    }
    if (count === 0) return;
    const size = this.#current.extent.size + count;
    const joined = this.#pending.find(({ extent }) => extent.size >= size);
    await (joined ?? this.#grow(availableSize(this.session, this.#list, this.#current.extent, size))).shown;
  };

  #grow(size: number): PendingSize {
    let settle!: PendingSize["settle"];
    const timeOut = (): void =>
      this.#settle([pending], new UplinkError("timeout", "No more items came in time"));
    const timer = setTimeout(timeOut, LOAD_TIMEOUT_MS);
    const shown = new Promise<void>((resolve, reject) => {
      settle = (error) => {
        clearTimeout(timer);
        if (error) reject(error);
        else resolve();
      };
    });
    const pending: PendingSize = { extent: { ...this.#current.extent, size }, shown, settle };
    this.#pending.push(pending);
    if (this.#phase === "paused") this.#awaitReopening();
    if (this.#phase === "open") {
      this.#subscribeTo(pending);
      // Another window may have that size already.
      this.#show();
    }
    this.#events.emit("loadingMore");
    return pending;
  }

  #subscribeTo(size: WindowSize): void {
    size.release = this.session.subscribers.add(windowKey(this.#list, size.extent), {
      onValue: () => this.#show(),
      // A larger size that is refused leaves the window as it was.
      onError: (error) =>
        size === this.#current
          ? this.#fail(error)
          : this.#settle(this.#pending.filter((one) => one === size), error),
    });
  }

  #release(phase: "paused" | "closed"): void {
    this.#phase = phase;
    clearTimeout(this.#reopenDeadline);
    for (const undo of this.#undos.splice(0)) undo();
    for (const size of [this.#current, ...this.#pending]) unsubscribe(size);
  }

  #awaitReopening(): void {
    clearTimeout(this.#reopenDeadline);
    if (!this.loadingMore) return;
    this.#reopenDeadline = setTimeout(() => this.#settle(this.#pending, closed()), REOPEN_MS);
  }

  /** Ends the wait for these sizes, and their subscriptions unless one has become the size that is shown. */
  #settle(sizes: PendingSize[], error?: UplinkError): void {
    if (sizes.length === 0) return;
    this.#pending = this.#pending.filter((pending) => !sizes.includes(pending));
    for (const pending of sizes) {
      if (pending !== this.#current) unsubscribe(pending);
      pending.settle(error);
    }
    this.#events.emit("loadingMore");
  }

  #show(): void {
    const loaded = this.#pending.findLastIndex(({ extent }) => this.#pageOf(extent));
    if (loaded >= 0) {
      unsubscribe(this.#current);
      this.#current = this.#pending[loaded];
      this.#settle(this.#pending.slice(0, loaded + 1));
    }
    const { page } = this;
    if (page === this.#notified) return;
    this.#notified = page;
    for (const subscriber of [...this.#subscribers]) {
      // If a subscriber dispatches, the others have been given a newer page already.
      if (this.#subscribers.has(subscriber) && this.#notified === page) safely(subscriber.onPage, page);
    }
  }

  /** As of the last commit, if that size has loaded. */
  #pageOf(extent: Extent): Page<Json> | undefined {
    return this.session.stores.copies.get(windowKey(this.#list, extent))?.shown as Page<Json> | undefined;
  }

  #read(): void {
    const { extent } = this.#current;
    const page = this.#pageOf(extent);
    const changes = this.#reducer.optimisticChanges(this.#list);
    if (page === this.#inputs[0] && changes === this.#inputs[1]) return;
    this.#inputs = [page, changes];
    this.#page = page && keepItems(this.#page, changes ? withOptimistic(page, changes, extent) : page);
  }

  #fail(error: UplinkError): void {
    this.#error = error;
    this.#page = undefined;
    this.#inputs = [];
    this.close(error);
    if (this.#subscribers.size === 0) this.session.report(error);
    for (const subscriber of [...this.#subscribers]) safely(subscriber.onError, error);
  }
}

function unsubscribe(size: WindowSize): void {
  const { release } = size;
  size.release = undefined;
  release?.();
}

function closed(): UplinkError {
  return new UplinkError("closed", "The window is closed");
}
