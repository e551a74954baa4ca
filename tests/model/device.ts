import { MemoryStorage } from "../harness/memory_storage.ts";

/** Short enough to stay offline past it several times in a round. */
export const MAX_AGE = 300;

/** What the tabs of one browser have in common. */
export class Device {
  /** The tabs that keep their page until it is online again. */
  waiting = new Set();
  #offlineUntil = 0;

  constructor({ stores = false } = {}) {
    this.storage = stores ? new MemoryStorage() : undefined;
  }

  get offline() {
    return performance.now() < this.#offlineUntil;
  }

  stayOffline(ms) {
    if (!this.offline) this.waiting.clear();
    this.#offlineUntil = Math.max(this.#offlineUntil, performance.now() + ms);
  }
}
