// Which stores a cache keeps after the page has left them. They stay subscribed, because all stores must be
// of one commit: a copy that got no updates could not be shown beside the others.
import type { UplinkError } from "../../protocol/errors.ts";
import type { Retention } from "../common/hooks.ts";
import type { Session } from "../core/session.ts";
import { isInitialSize, isIntermediateSize } from "../lists/grown_windows.ts";

/** Each kept store costs the server a subscription, and the client its updates. */
const MAX_KEPT = 100;
/** For how long more than that many may stay, for a large page that is still mounting, or is closing. */
const SURPLUS_MS = 10_000;

export interface RecentStoresEvents {
  /** The page has stopped using a store, which is kept. */
  onLeft(): void;
  /** A store is kept no longer. */
  onDropped(key: string): void;
}

/** The subscriptions that only the cache wants. The least recently used ends first. */
export class RecentStores implements Retention {
  /** When the page last used each store, by the wall clock, as the time is saved. Some may be in use again. */
  readonly #leftAt = new Map<string, number>();
  /** The keys that `adopt` was last given. One that has no copy did not fit, and is not fetched again. */
  #offered = new Set<string>();
  /** The keys that were asked for again since room was last made. Unset if it never was. */
  #retried: Set<string> | undefined;
  #trimTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly session: Session, private readonly events: RecentStoresEvents) {
    session.hooks.storeRetention.push(this);
    session.hooks.eventRetention.push({
      retries: (name, error) => {
        if (!this.#makeRoom(`event ${name}`, error)) return false;
        // The listener begins anew, so it may have missed some.
        session.lifecycle.emit("gap");
        return true;
      },
    });
  }

  /** Infinity for a store that is in use. */
  usedAt(key: string): number {
    const inUse = this.session.subscribers.hasSubscribers(key) || isInitialSize(this.session, key);
    return inUse ? Infinity : this.#leftAt.get(key) ?? Infinity;
  }

  keeps(key: string): boolean {
    const { session } = this;
    if (session.stores.copies.get(key)?.committed === undefined || isIntermediateSize(session, key)) {
      this.#leftAt.delete(key);
      return false;
    }
    this.#leftAt.set(key, Date.now());
    this.events.onLeft();
    this.trimSoon();
    return true;
  }

  retries(key: string, error: UplinkError): boolean {
    if (this.session.ended) return false;
    const wanted = this.session.subscribers.hasSubscribers(key);
    this.#leftAt.delete(key);
    return wanted && this.#makeRoom(key, error);
  }

  /** Keeps the stores that an earlier page or another tab has used, each with the time that it did. */
  adopt(used: Map<string, number>): void {
    const { stores, subscribers, ended } = this.session;
    if (ended || used.size === 0) return;
    const before = this.#offered;
    this.#offered = new Set(used.keys());
    for (const [key, time] of used) {
      if (!stores.copies.has(key)) {
        if (before.has(key)) continue;
        subscribers.want(key);
      }
      // The clock may have been set back since.
      this.#leftAt.set(key, Math.max(Math.min(time, Date.now()), this.#leftAt.get(key) ?? 0));
    }
  }

  /** Ends those of these subscriptions that the page is not using. */
  drop(keys: string[] = this.#unused()): void {
    const { subscribers } = this.session;
    for (const key of keys) {
      if (this.usedAt(key) === Infinity) continue;
      this.#leftAt.delete(key);
      // Not in the middle of a frame, where a release would show what has come of it so far.
      queueMicrotask(() => {
        if (subscribers.hasSubscribers(key)) return;
        subscribers.release(key);
        this.events.onDropped(key);
      });
    }
  }

  /** Schedules the end of the subscriptions beyond `MAX_KEPT`. Offline they cost nothing, and so they stay. */
  trimSoon(): void {
    const isOpen = (): boolean => this.session.connection.state === "open";
    if (this.#trimTimer || this.#leftAt.size <= MAX_KEPT || !isOpen()) return;
    if (this.#unused().length <= MAX_KEPT) return;
    this.#trimTimer = setTimeout(() => {
      this.#trimTimer = undefined;
      // The absolute difference, as the clock may have been set back.
      const isOld = (key: string): boolean => Math.abs(Date.now() - this.usedAt(key)) >= SURPLUS_MS;
      if (isOpen()) this.drop(this.#unused().slice(MAX_KEPT).filter(isOld));
      this.trimSoon();
    }, SURPLUS_MS);
  }

  close(): void {
    clearTimeout(this.#trimTimer);
  }

  /** The page's own subscriptions come first. Returns whether a refused one is worth asking for again. */
  #makeRoom(name: string, { code }: UplinkError): boolean {
    if (code !== "too_many_subscriptions") return false;
    const unused = this.#unused();
    if (unused.length > 0) {
      this.drop(unused.slice(unused.length >> 1));
      this.#retried = new Set();
    }
    // Several may have been refused at once, and the first has made the room.
    if (!this.#retried || this.#retried.has(name)) return false;
    this.#retried.add(name);
    return true;
  }

  /** The most recently used first. */
  #unused(): string[] {
    return Array.from(this.#leftAt.keys(), (key) => ({ key, time: this.usedAt(key) }))
      .filter(({ time }) => time < Infinity)
      .reverse()
      .sort((a, b) => b.time - a.time)
      .map(({ key }) => key);
  }
}
