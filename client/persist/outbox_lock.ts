// Lets a page that withdraws an action wait until every tab that could send it has seen the stop note.
//
// A tab that is busy sees `localStorage` as it was when its work began. So each client holds a shared Web Lock
// while it is connecting or connected, and lets go for a moment when it sees a stop note. The withdrawing
// page asks for that lock exclusively.
import type { ScopeParts } from "./outbox_names.ts";

const ACKNOWLEDGE_MS = 2000;

function lockName({ server, hub, user }: ScopeParts): string {
  return `uplink-outbox ${JSON.stringify([server, hub, user])}`;
}

/** One client's share of the lock. Where there are no Web Locks it does nothing. */
export class SenderLock {
  #held: AbortController | undefined;

  constructor(private readonly scope: ScopeParts) {}

  hold(): void {
    if (this.#held || !globalThis.navigator?.locks) return;
    const { signal } = this.#held = new AbortController();
    const released = new Promise((resolve) => signal.addEventListener("abort", resolve));
    // A lock would keep the page out of the back/forward cache.
    addEventListener("pagehide", () => this.release(), { signal });
    // It rejects if it is released early or locks are denied. The client sends its actions in either case.
    navigator.locks.request(lockName(this.scope), { mode: "shared", signal }, () => released).catch(() => {});
  }

  release(): void {
    this.#held?.abort();
    this.#held = undefined;
  }

  /** Tells a withdrawing page that this client has seen its stop note. */
  acknowledge(): void {
    if (!this.#held) return;
    this.release();
    this.hold();
  }
}

/** Call it just before writing a stop note. Resolves to false if a tab did not answer in time. */
export async function waitForSenders(scope: ScopeParts): Promise<boolean> {
  const timeout = new AbortController();
  const timer = setTimeout(() => timeout.abort(), ACKNOWLEDGE_MS);
  try {
    await globalThis.navigator?.locks?.request(lockName(scope), { signal: timeout.signal }, () => {});
    return true;
  } catch {
    // If locks are denied, no tab holds one.
    return !timeout.signal.aborted;
  } finally {
    clearTimeout(timer);
  }
}
