import { UplinkError } from "../../../../protocol/errors.ts";
import type { Limits } from "../../../app/limits.ts";
import type { Window } from "./window.ts";

/** What all the windows of one session hold. */
export class SessionWindows {
  items = 0;
  bytes = 0;
  /** Whether some were restored after hibernation, and so count only once they have been read again. */
  restored = false;
}

/** One subscription's part of what its session's windows may hold together. */
export class WindowShare {
  #items = 0;
  #bytes = 0;

  constructor(private readonly session: SessionWindows, private readonly limits: Limits) {}

  /** Counts what the window holds now, and throws if that is too much. One that is unread is only checked. */
  update(window: Window): void {
    const { session, limits: { subscribedItems, subscribedBytes } } = this;
    const { contents, name } = window;
    const room = subscribedItems - session.items + this.#items;
    if (contents ? contents.count > room : window.exceeds(room)) {
      throw tooMuch(name.list.key, `${subscribedItems} items`);
    }
    if (!contents) return;
    if (contents.bytes > subscribedBytes - session.bytes + this.#bytes) {
      throw tooMuch(name.list.key, `${subscribedBytes} bytes`);
    }
    this.#set(contents.count, contents.bytes);
  }

  release(): void {
    this.#set(0, 0);
  }

  #set(items: number, bytes: number): void {
    this.session.items += items - this.#items;
    this.session.bytes += bytes - this.#bytes;
    this.#items = items;
    this.#bytes = bytes;
  }
}

/** It has the code of any full session, on which a client gives up what it keeps only for its cache. */
function tooMuch(list: string, limit: string): UplinkError {
  const problem = `With this window of "${list}", the session's windows would hold over ${limit} together`;
  return new UplinkError("too_many_subscriptions", `${problem}. Close some of them, or make them smaller`);
}
