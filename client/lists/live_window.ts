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
import { isLarger, noteStart } from "./grown_windows.ts";
import type { Session } from "../core/session.ts";
import type { OnError } from "../core/subscriptions.ts";
import { copiesOf, type WindowCopies } from "./window_reducer.ts";
import { withGuesses } from "./optimistic_change.ts";
import { keepItems } from "./pages.ts";

/** The window in one size, as a subscription. */
interface Stage {
  extent: Extent;
  /** Undefined while the window is not open. */
  release?(): void;
}

/** A larger size that `loadMore` has asked for. */
interface Growth extends Stage {
  shown: Promise<void>;
  settle(error?: UplinkError): void;
}

interface Watcher {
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
  readonly #watchers = new Set<Watcher>();
  readonly #loadingWatchers = new Set<() => void>();
  /** The size that is shown. */
  #stage: Stage;
  /** The larger ones that are on their way, smallest first. */
  #growths: Growth[] = [];
  #phase: "new" | "open" | "paused" | "closed" = "new";
  #reopenDeadline: ReturnType<typeof setTimeout> | undefined;
  #page: Page<Json> | undefined;
  /** What `#page` was made of. */
  #basis: unknown[] = [];
  #told: Page<Json> | undefined;
  #error: UplinkError | undefined;
  #stopListening: (() => void) | undefined;
  #forgetStart: (() => void) | undefined;

  /** Does nothing until `open`. Throws for what is no key or no range. */
  constructor(session: Session, list: string, range: Range) {
    this.#session = session;
    this.#copies = copiesOf(session);
    this.#list = canonicalKey(list);
    this.#stage = { extent: toExtent(range) };
    this.#step = this.#stage.extent.size;
    this.#read();
  }

  /** Worked out here, so that a store's subscriber who is called first finds it in the same commit. */
  get page(): Page<Json> | undefined {
    if (this.#phase === "open") this.#read();
    return this.#page;
  }

  get loadingMore(): boolean {
    return this.#growths.length > 0;
  }

  open(): void {
    const session = this.#session;
    clearTimeout(this.#reopenDeadline);
    session.connection.start();
    this.#error = session.ended;
    if (this.#error) return this.close(this.#error);
    this.#phase = "open";
    for (const stage of [this.#stage, ...this.#growths]) this.#subscribe(stage);
    this.#forgetStart = noteStart(session, this.#list, { ...this.#stage.extent, size: this.#step });
    // Subscribers are not told of a client that was closed, but a `loadMore` must be.
    this.#stopListening = session.lifecycle.on("close", () => {
      if (session.ended) this.#settle(this.#growths, session.ended);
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
    this.#settle(this.#growths, error);
  }

  watch(watcher: Watcher): () => void {
    this.#watchers.add(watcher);
    const error = this.#error;
    if (error) queueMicrotask(() => this.#watchers.has(watcher) && this.#tell(watcher, error));
    else if (this.page) safely(watcher.onPage, this.page);
    return () => void this.#watchers.delete(watcher);
  }

  /** Calls `watcher` when `loadingMore` may have changed. */
  watchLoadingMore(watcher: () => void): () => void {
    this.#loadingWatchers.add(watcher);
    return () => void this.#loadingWatchers.delete(watcher);
  }

  /** `count` is beyond what is shown, so calls that are made while one is under way join it. */
  readonly loadMore = async (count: number = this.#step): Promise<void> => {
    if (this.#phase === "closed" || this.#session.ended) throw this.#error ?? this.#session.ended ?? closed();
    if (!Number.isInteger(count) || count < 0) {
      throw new UplinkError("bad_request", "loadMore takes a whole number of items");
    }
    if (count === 0) return;
    const size = this.#stage.extent.size + count;
    await (this.#growths.find(({ extent }) => extent.size >= size) ?? this.#grow(this.#sizeAtHand(size)))
      .shown;
  };

  /** With no connection, a larger size that a cache holds is better than the right one that cannot come. */
  #sizeAtHand(size: number): number {
    const { connection, stores } = this.#session;
    if (connection.state === "open") return size;
    const smaller = { ...this.#stage.extent, size: size - 1 };
    const held = [...stores.copies].filter(([key, { shown }]) => shown && isLarger(key, this.#list, smaller));
    return held.length > 0 ? Math.min(...held.map(([key]) => parseWindowKey(key)![1].size)) : size;
  }

  #grow(size: number): Growth {
    let settle!: Growth["settle"];
    const late = (): void => this.#settle([growth], new UplinkError("timeout", "No more items came in time"));
    const timer = setTimeout(late, LOAD_TIMEOUT_MS);
    const shown = new Promise<void>((resolve, reject) => {
      settle = (error) => {
        clearTimeout(timer);
        if (error) reject(error);
        else resolve();
      };
    });
    const growth: Growth = { extent: { ...this.#stage.extent, size }, shown, settle };
    this.#growths.push(growth);
    if (this.#phase === "paused") this.#awaitReopening();
    if (this.#phase === "open") {
      this.#subscribe(growth);
      // Another window may have that size already.
      this.#show();
    }
    this.#tellLoadingMore();
    return growth;
  }

  #subscribe(stage: Stage): void {
    stage.release = this.#session.subscribers.add(windowKey(this.#list, stage.extent), {
      onValue: () => this.#show(),
      // A larger size that is refused leaves the window as it was.
      onError: (error) =>
        stage === this.#stage
          ? this.#fail(error)
          : this.#settle(this.#growths.filter((one) => one === stage), error),
    });
  }

  #release(phase: "paused" | "closed"): void {
    this.#phase = phase;
    clearTimeout(this.#reopenDeadline);
    this.#stopListening?.();
    this.#forgetStart?.();
    this.#stopListening = this.#forgetStart = undefined;
    for (const stage of [this.#stage, ...this.#growths]) unsubscribe(stage);
  }

  #awaitReopening(): void {
    clearTimeout(this.#reopenDeadline);
    if (!this.loadingMore) return;
    this.#reopenDeadline = setTimeout(() => this.#settle(this.#growths, closed()), REOPEN_MS);
  }

  /** Ends the wait for these sizes, and their subscriptions unless one has become the size that is shown. */
  #settle(growths: Growth[], error?: UplinkError): void {
    if (growths.length === 0) return;
    this.#growths = this.#growths.filter((growth) => !growths.includes(growth));
    for (const growth of growths) {
      if (growth !== this.#stage) unsubscribe(growth);
      growth.settle(error);
    }
    this.#tellLoadingMore();
  }

  #tellLoadingMore(): void {
    for (const watcher of [...this.#loadingWatchers]) safely(watcher);
  }

  #show(): void {
    const { copies } = this.#session.stores;
    const loaded = this.#growths.findLastIndex(({ extent }) =>
      copies.get(windowKey(this.#list, extent))?.shown
    );
    if (loaded >= 0) {
      unsubscribe(this.#stage);
      this.#stage = this.#growths[loaded];
      this.#settle(this.#growths.slice(0, loaded + 1));
    }
    const { page } = this;
    if (page === this.#told) return;
    this.#told = page;
    for (const watcher of [...this.#watchers]) {
      // One that dispatches has had all the others told of a newer page already.
      if (this.#watchers.has(watcher) && this.#told === page) safely(watcher.onPage, page);
    }
  }

  #read(): void {
    const { extent } = this.#stage;
    const page = this.#copies.page(this.#list, extent);
    const guesses = this.#copies.guesses(this.#list);
    if (page === this.#basis[0] && guesses === this.#basis[1]) return;
    this.#basis = [page, guesses];
    this.#page = page && keepItems(this.#page, guesses ? withGuesses(page, guesses, extent) : page);
  }

  #fail(error: UplinkError): void {
    this.#error = error;
    this.#page = undefined;
    this.#basis = [];
    this.close(error);
    if (this.#watchers.size === 0) this.#session.report(error);
    for (const watcher of [...this.#watchers]) this.#tell(watcher, error);
  }

  #tell({ onError }: Watcher, error: UplinkError): void {
    if (onError) safely(onError, error);
    else this.#session.report(error);
  }
}

function unsubscribe(stage: Stage): void {
  const { release } = stage;
  stage.release = undefined;
  release?.();
}

function closed(): UplinkError {
  return new UplinkError("closed", "The window is closed");
}
