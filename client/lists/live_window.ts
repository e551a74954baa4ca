import { UplinkError } from "../../protocol/errors.ts";
import type { Json } from "../../protocol/json.ts";
import { canonicalKey } from "../../protocol/keys.ts";
import {
  type Extent,
  type Page,
  parseWindowKey,
  type Range,
  toExtent,
  windowKey,
} from "../../protocol/lists.ts";
import { safely } from "../common/emitter.ts";
import { isLarger, noteInitialSize } from "./grown_windows.ts";
import type { Session } from "../core/session.ts";
import type { OnError } from "../core/subscriptions.ts";
import { copiesOf, type WindowCopies } from "./window_reducer.ts";
import { withOptimistic } from "./optimistic_change.ts";
import { keepItems } from "./pages.ts";

/** The window in one size, as a subscription. */
interface WindowSize {
  extent: Extent;
  /** Undefined while the window is not open. */
  release?(): void;
}

/** A larger size that `loadMore` has asked for. */
interface PendingSize extends WindowSize {
  shown: Promise<void>;
  settle(error?: UplinkError): void;
}

interface PageSubscriber {
  /** Undefined while there is nothing that the client may show. */
  onPage(page: Page<Json> | undefined): void;
  onError?: OnError;
}

/** As long as an action waits for its reply. */
const LOAD_TIMEOUT_MS = 10 * 60_000;
/** React may take a component's effects down and run them again, a child's before its parent's. */
const REOPEN_MS = 1000;

/** A window that can grow. It goes on showing one size until the next has come, so it never has a hole. */
export class LiveWindow {
  readonly #session: Session;
  readonly #copies: WindowCopies;
  readonly #list: string;
  readonly #step: number;
  readonly #subscribers = new Set<PageSubscriber>();
  readonly #loadingListeners = new Set<() => void>();
  /** The size that is shown. */
  #current: WindowSize;
  /** The larger ones that are on their way, smallest first. */
  #pending: PendingSize[] = [];
  #phase: "new" | "open" | "paused" | "closed" = "new";
  #reopenDeadline: ReturnType<typeof setTimeout> | undefined;
  #page: Page<Json> | undefined;
  /** What `#page` was made of. */
  #inputs: unknown[] = [];
  #notified: Page<Json> | undefined;
  #error: UplinkError | undefined;
  #stopListening: (() => void) | undefined;
  #forgetInitialSize: (() => void) | undefined;

  /** Does nothing until `open`. Throws for what is no key or no range. */
  constructor(session: Session, list: string, range: Range) {
    this.#session = session;
    this.#copies = copiesOf(session);
    this.#list = canonicalKey(list);
    this.#current = { extent: toExtent(range) };
    this.#step = this.#current.extent.size;
    this.#read();
  }

  /** Worked out here, so that a store's subscriber who is called first finds it in the same commit. */
  get page(): Page<Json> | undefined {
    if (this.#phase === "open") this.#read();
    return this.#page;
  }

  get loadingMore(): boolean {
    return this.#pending.length > 0;
  }

  open(): void {
    const session = this.#session;
    clearTimeout(this.#reopenDeadline);
    session.connection.start();
    this.#error = session.ended;
    if (this.#error) return this.close(this.#error);
    this.#phase = "open";
    for (const stage of [this.#current, ...this.#pending]) this.#subscribeTo(stage);
    this.#forgetInitialSize = noteInitialSize(session, this.#list, {
      ...this.#current.extent,
      size: this.#step,
    });
    // Subscribers are not told of a client that was closed, but a `loadMore` must be.
    this.#stopListening = session.lifecycle.on("close", () => {
      if (session.ended) this.#settle(this.#pending, session.ended);
    });
    this.#show();
  }

  /** As `close`, for a window that may be opened again in a moment. What `loadMore` has asked for then still counts. */
  pause(): void {
    if (this.#phase !== "open") return;
    this.#release("paused");
    this.#awaitReopening();
  }

  close(error: UplinkError = closed()): void {
    this.#release("closed");
    this.#settle(this.#pending, error);
  }

  subscribe(watcher: PageSubscriber): () => void {
    this.#subscribers.add(watcher);
    const error = this.#error;
    if (error) queueMicrotask(() => this.#subscribers.has(watcher) && this.#notifyError(watcher, error));
    else if (this.page) safely(watcher.onPage, this.page);
    return () => void this.#subscribers.delete(watcher);
  }

  /** Calls `watcher` when `loadingMore` may have changed. */
  onLoadingMore(watcher: () => void): () => void {
    this.#loadingListeners.add(watcher);
    return () => void this.#loadingListeners.delete(watcher);
  }

  /** `count` is beyond what is shown, so calls that are made while one is under way join it. */
  readonly loadMore = async (count: number = this.#step): Promise<void> => {
    if (this.#phase === "closed" || this.#session.ended) throw this.#error ?? this.#session.ended ?? closed();
    if (!Number.isInteger(count) || count < 0) {
      throw new UplinkError("bad_request", "loadMore takes a whole number of items");
    }
    if (count === 0) return;
    const size = this.#current.extent.size + count;
    await (this.#pending.find(({ extent }) => extent.size >= size) ?? this.#grow(this.#availableSize(size)))
      .shown;
  };

  /** With no connection, a larger size that a cache holds is better than the right one that cannot come. */
  #availableSize(size: number): number {
    const { connection, stores } = this.#session;
    if (connection.state === "open") return size;
    const smaller = { ...this.#current.extent, size: size - 1 };
    const held = [...stores.copies].filter(([key, { shown }]) => shown && isLarger(key, this.#list, smaller));
    return held.length > 0 ? Math.min(...held.map(([key]) => parseWindowKey(key)![1].size)) : size;
  }

  #grow(size: number): PendingSize {
    let settle!: PendingSize["settle"];
    const late = (): void => this.#settle([growth], new UplinkError("timeout", "No more items came in time"));
    const timer = setTimeout(late, LOAD_TIMEOUT_MS);
    const shown = new Promise<void>((resolve, reject) => {
      settle = (error) => {
        clearTimeout(timer);
        if (error) reject(error);
        else resolve();
      };
    });
    const growth: PendingSize = { extent: { ...this.#current.extent, size }, shown, settle };
    this.#pending.push(growth);
    if (this.#phase === "paused") this.#awaitReopening();
    if (this.#phase === "open") {
      this.#subscribeTo(growth);
      // Another window may have that size already.
      this.#show();
    }
    this.#notifyLoadingMore();
    return growth;
  }

  #subscribeTo(stage: WindowSize): void {
    stage.release = this.#session.subscribers.add(windowKey(this.#list, stage.extent), {
      onValue: () => this.#show(),
      // A larger size that is refused leaves the window as it was.
      onError: (error) =>
        stage === this.#current
          ? this.#fail(error)
          : this.#settle(this.#pending.filter((one) => one === stage), error),
    });
  }

  #release(phase: "paused" | "closed"): void {
    this.#phase = phase;
    clearTimeout(this.#reopenDeadline);
    this.#stopListening?.();
    this.#forgetInitialSize?.();
    this.#stopListening = this.#forgetInitialSize = undefined;
    for (const stage of [this.#current, ...this.#pending]) unsubscribe(stage);
  }

  #awaitReopening(): void {
    clearTimeout(this.#reopenDeadline);
    if (!this.loadingMore) return;
    this.#reopenDeadline = setTimeout(() => this.#settle(this.#pending, closed()), REOPEN_MS);
  }

  /** Ends the wait for these sizes, and their subscriptions unless one has become the size that is shown. */
  #settle(growths: PendingSize[], error?: UplinkError): void {
    if (growths.length === 0) return;
    this.#pending = this.#pending.filter((growth) => !growths.includes(growth));
    for (const growth of growths) {
      if (growth !== this.#current) unsubscribe(growth);
      growth.settle(error);
    }
    this.#notifyLoadingMore();
  }

  #notifyLoadingMore(): void {
    for (const watcher of [...this.#loadingListeners]) safely(watcher);
  }

  #show(): void {
    const { copies } = this.#session.stores;
    const loaded = this.#pending.findLastIndex(({ extent }) =>
      copies.get(windowKey(this.#list, extent))?.shown
    );
    if (loaded >= 0) {
      unsubscribe(this.#current);
      this.#current = this.#pending[loaded];
      this.#settle(this.#pending.slice(0, loaded + 1));
    }
    const { page } = this;
    if (page === this.#notified) return;
    this.#notified = page;
    for (const watcher of [...this.#subscribers]) {
      // One that dispatches has had all the others told of a newer page already.
      if (this.#subscribers.has(watcher) && this.#notified === page) safely(watcher.onPage, page);
    }
  }

  #read(): void {
    const { extent } = this.#current;
    const page = this.#copies.page(this.#list, extent);
    const guesses = this.#copies.guesses(this.#list);
    if (page === this.#inputs[0] && guesses === this.#inputs[1]) return;
    this.#inputs = [page, guesses];
    this.#page = page && keepItems(this.#page, guesses ? withOptimistic(page, guesses, extent) : page);
  }

  #fail(error: UplinkError): void {
    this.#error = error;
    this.#page = undefined;
    this.#inputs = [];
    this.close(error);
    if (this.#subscribers.size === 0) this.#session.report(error);
    for (const watcher of [...this.#subscribers]) this.#notifyError(watcher, error);
  }

  #notifyError({ onError }: PageSubscriber, error: UplinkError): void {
    if (onError) safely(onError, error);
    else this.#session.report(error);
  }
}

function unsubscribe(stage: WindowSize): void {
  const { release } = stage;
  stage.release = undefined;
  release?.();
}

function closed(): UplinkError {
  return new UplinkError("closed", "The window is closed");
}
