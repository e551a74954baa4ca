import { equal } from "../../protocol/equal.ts";
import { UplinkError } from "../../protocol/errors.ts";
import type { ServerMessage } from "../../protocol/messages.ts";
import { checkOptions } from "../common/check_options.ts";
import { isLazy } from "../connection/settings.ts";
import type { Plugin } from "../core/plugin.ts";
import { hubOf, isServerRender, scopeOf } from "../core/scope.ts";
import { isRefusal, type Session } from "../core/session.ts";
import { enableWindows } from "../lists/window_reducer.ts";
import { capture, type Preloaded, restore } from "../ssr/snapshot.ts";
import { RecentStores } from "./recent_stores.ts";
import { StoreCache } from "./store_cache.ts";

/** How long the first handshake waits for the cache. Some browsers never answer. */
const LOAD_MS = 2000;
const SAVE_EVERY_MS = 500;
/** What the user has just opened or done is written at once, up to this many times per interval. */
const IMMEDIATE_SAVES = 3;
const DEFAULT_MAX_BYTES = 32 * 1024 * 1024;

/** The options of {@link persistStores}. */
export interface PersistStoresOptions {
  /** Raise it with any store's `version`. A cache that was written under another is not shown. Default 1. */
  version?: number;
  /**
   * The most that is kept for one server and user, over all hubs, as JSON in UTF-8.
   * What was used least recently goes first. Default 32 MiB.
   */
  maxBytes?: number;
}

/**
 * Keeps the stores that the page has shown in IndexedDB, as of the last commit. They show again at once, even
 * offline or after a reload, and only what has changed is fetched. They are kept per server, hub and user, so
 * the client needs its `user` option: an id, or null for a guest.
 *
 * ```ts
 * const client = new Uplink({ url: "/uplink", user: "ada", plugins: [persistStores()] });
 * ```
 */
export function persistStores(options: PersistStoresOptions = {}): Plugin {
  checkOptions(options, { version: "number", maxBytes: "number" });
  const { version = 1, maxBytes = DEFAULT_MAX_BYTES } = options;
  if (maxBytes < 0) throw new UplinkError("bad_request", `Got ${maxBytes} for "maxBytes". Give 0 or more`);
  return {
    "~install"(session) {
      if (isServerRender(session)) return;
      scopeOf(session, "persistStores");
      if (!("indexedDB" in globalThis)) return;
      const stores = new PersistedStores(session, { version, maxBytes });
      // A client that may yet be thrown away must not erase another user's cache.
      if (isLazy(session.endpoint.options)) session.lifecycle.on("connecting", () => stores.start());
      else stores.start();
    },
  };
}

/** Whether the cache has all of a preload, or newer versions. A service worker may serve a page that is old. */
function covers(cached: Preloaded, { epoch, stores }: Preloaded): boolean {
  return cached.epoch === epoch && Object.entries(stores).every(([key, { version, value }]) => {
    const kept = cached.stores[key];
    return kept && (kept.version > version || kept.version === version && equal(kept.value, value));
  });
}

/** Those of this page's clients that have started and not stopped. */
const running = new Set<PersistedStores>();

class PersistedStores {
  readonly #cache: StoreCache;
  readonly #recent: RecentStores;
  /** The last commit that the server sent. */
  #commit: Preloaded | undefined;
  /** What storage lacks: that commit, or only the times at which its stores were used. */
  #unsaved: "commit" | "times" | undefined;
  /** Set during the write of a commit, and for a while after it. */
  #throttled = false;
  #immediateSaves = 0;
  /** Whether the commit that is arriving answers this page's own action or subscription. */
  #answersPage = false;
  #saveTimer: ReturnType<typeof setTimeout> | undefined;
  #warned = false;

  constructor(private readonly session: Session, { version, maxBytes }: Required<PersistStoresOptions>) {
    const { url, user } = session.endpoint.options;
    const hub = hubOf(session.endpoint.options);
    const address = new URL(url, globalThis.location?.href);
    const server = address.origin + address.pathname.replace(/\/$/, "");
    this.#cache = new StoreCache([server, JSON.stringify(user), hub], version, maxBytes);
    this.#recent = new RecentStores(session, {
      onLeft: () => this.#noteUse(),
      onDropped: (key) => delete this.#commit?.stores[key],
    });
    // The cache subscribes to the windows of other pages, even if it restores none of them.
    enableWindows(session);
  }

  /** Only the first call has an effect. */
  start(): void {
    if (running.has(this)) return;
    const { hooks, lifecycle } = this.session;
    // A hub that the page has just left may still have a client, with a write that is throttled.
    for (const other of running) other.#save();
    running.add(this);
    hooks.on("message", (message) => this.#onMessage(message));
    hooks.on("commit", () => this.#onCommit());
    lifecycle.on("close", () => this.#onClose());
    globalThis.addEventListener?.("pagehide", this.#saveLastUse);
    hooks.beforeHandshake.push(this.#load());
  }

  /** Resolves when the cache shows, or is not worth waiting for. */
  #load(): Promise<void> {
    const { session } = this;
    return new Promise((resolve) => {
      let late = false;
      const timer = setTimeout(() => {
        late = true;
        resolve();
      }, LOAD_MS);
      this.#cache.load().then((cached) => {
        if (!cached?.used.size || session.ended) return;
        // After the page's own subscriptions, so that a server at its limit refuses the cache's.
        this.#recent.adopt(cached.used);
        // Two commits cannot be shown together. If the cache's is the older, its stores are fetched anew.
        if (session.ack || session.epoch !== undefined && !covers(cached.commit, capture(session))) return;
        restore(session, cached.commit);
        // A handshake may be on its way that does not list them.
        if (late) session.stores.invalidateAll();
      }).catch(this.#warn).finally(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }

  #onMessage(message: ServerMessage): void {
    // A store that the server has refused is removed from the disk without delay.
    if (message.type === "error" && message.key?.startsWith("/")) this.#throttled = false;
    if (message.type === "reply" || message.type === "subscribed") this.#answersPage = true;
  }

  #onCommit(): void {
    this.#commit = capture(this.session);
    this.#unsaved = "commit";
    this.#recent.trimSoon();
    // A write that only begins as the page goes away is often lost.
    if (!this.#throttled || this.#answersPage && this.#immediateSaves++ < IMMEDIATE_SAVES) this.#save();
    this.#answersPage = false;
  }

  #noteUse(): void {
    if (this.#unsaved || this.session.ended) return;
    this.#unsaved = "times";
    if (!this.#throttled) this.#saveLater();
  }

  #saveLater(): void {
    clearTimeout(this.#saveTimer);
    if (this.session.ended) return;
    this.#saveTimer = setTimeout(() => {
      this.#throttled = false;
      this.#immediateSaves = 0;
      this.#save();
    }, SAVE_EVERY_MS);
  }

  async #save(): Promise<void> {
    const unsaved = this.#unsaved;
    this.#unsaved = undefined;
    if (!unsaved || !this.#commit) return;
    const recent = this.#recent;
    const isNew = unsaved === "commit";
    if (isNew) {
      this.#throttled = true;
      clearTimeout(this.#saveTimer);
    }
    try {
      const commit = { ...this.#commit, stores: { ...this.#commit.stores } };
      const { evicted, elsewhere } = await this.#cache.save(commit, (key) => recent.usedAt(key), isNew);
      recent.adopt(elsewhere);
      recent.drop(evicted);
    } catch (error) {
      this.#warn(error);
      // The stores that are in use may fit by themselves.
      recent.drop();
      // The older commit must not stay, as it may hold a store that has since been refused.
      await this.#cache.erase().catch(this.#warn);
    }
    if (isNew) this.#saveLater();
  }

  /** The stores that are showing have been in use until now, even if they have not changed for long. */
  readonly #saveLastUse = (): Promise<void> => {
    this.#unsaved ??= "times";
    return this.#save();
  };

  async #onClose(): Promise<void> {
    const { ended } = this.session;
    if (!ended) return this.#save();
    running.delete(this);
    this.#recent.close();
    clearTimeout(this.#saveTimer);
    globalThis.removeEventListener?.("pagehide", this.#saveLastUse);
    await (isRefusal(ended) ? this.#cache.erase().catch(this.#warn) : this.#saveLastUse());
    this.#cache.close();
  }

  readonly #warn = (cause: unknown): void => {
    if (!this.#warned) console.warn("Uplink cannot cache stores, as storage is full or denied:", cause);
    this.#warned = true;
  };
}
