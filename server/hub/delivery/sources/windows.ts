import { windowKey } from "../../../../protocol/lists.ts";
import type { Definition } from "../../../app/definition.ts";
import { resolveWindow, type WindowName } from "../../../app/readable.ts";
import { MultiMap } from "../../../common/multi_map.ts";
import type { Reader } from "../../engine/reader.ts";
import type { Written } from "../../engine/state.ts";
import { topicOf } from "../../engine/topics.ts";
import { LISTS } from "../../kinds/lists/kind.ts";
import { NOTHING } from "../sessions/backlog.ts";
import type { Subscription } from "../sessions/connection.ts";
import { CURRENT, type Source } from "./source.ts";
import { type Footing, Window } from "./window.ts";

/** What one turn has worked out, for the others who need the same. */
interface Shared {
  /** The commit that the turn's batch followed, and what it did to each window. */
  from: number;
  live: Map<Window, string>;
  /** Each returns a message, or throws what making it threw. */
  caughtUp: Map<string, () => string | undefined>;
  size: number;
}

/** How many ids all of a hub's windows may remember. */
const REMEMBERED_IDS = 200_000;
/** In characters. */
const SHARED_SIZE = 8 * 1024 * 1024;

/** The live windows onto lists. Subscribers to the same range share one, and each of its messages. */
export class Windows implements Source {
  readonly #byKey = new Map<string, Window>();
  readonly #byList = new MultiMap<string, Window>();
  /** Windows that differ only in their size. */
  readonly #byFamily = new MultiMap<string, Window>();
  /** Those that have been asked for once. Asking again says that the client could not use what it got. */
  readonly #firstTries = new WeakSet<Subscription>();
  #remembered = 0;
  #shared: Shared | undefined;

  constructor(private readonly definition: Definition, private readonly reader: Reader) {}

  resolve(name: string): WindowName | undefined {
    return this.#byKey.get(name)?.name ?? resolveWindow(this.definition, name);
  }

  begin(subscription: Subscription, held: unknown): number {
    const name = subscription.target as WindowName;
    const { subscriptions } = this.#byKey.get(name.key) ?? this.#open(name);
    if (subscriptions.has(subscription)) this.#firstTries.delete(subscription);
    else this.#firstTries.add(subscription);
    subscriptions.add(subscription);
    if (held === CURRENT) return this.reader.head;
    const { version } = this.reader.lists.headForClient(name.list);
    return typeof held === "number" && held >= 0 && held <= version ? held : NOTHING;
  }

  end(subscription: Subscription): void {
    const window = this.#byKey.get(subscription.target.key);
    if (!window?.subscriptions.delete(subscription) || window.subscriptions.size > 0) return;
    const { name } = window;
    this.#byKey.delete(name.key);
    this.#byList.delete(name.list.key, window);
    this.#byFamily.delete(familyOf(name), window);
    if (window.remembers) this.#remembered -= name.extent.size;
  }

  affected({ from, changes }: Written): readonly Subscription[] {
    this.#shared = undefined;
    const affected: Subscription[] = [];
    for (const change of changes.of(LISTS)) {
      for (const window of this.#byList.get(change.key) ?? []) {
        if (!window.concerns(change)) continue;
        const message = window.advance(change);
        if (message === "") continue;
        const shared = this.#share(from);
        if (message && shared.size <= SHARED_SIZE) {
          shared.live.set(window, message);
          shared.size += message.length;
        }
        for (const subscription of window.subscriptions) affected.push(subscription);
      }
    }
    return affected;
  }

  update(subscription: Subscription, known: number): string | undefined {
    const window = this.#byKey.get(subscription.target.key)!;
    const shared = this.#share(NOTHING);
    // A batch's patches show what has since been removed, which is not for someone it admitted.
    const live = known === shared.from && subscription.since <= known && shared.live.get(window);
    if (live) return live;

    const footing = known === NOTHING && this.#smaller(subscription, window) || { known };
    const name = `${footing.known} ${footing.size} ${window.name.key}`;
    const earlier = shared.caughtUp.get(name);
    if (earlier) return earlier();
    try {
      const message = window.catchUp(footing);
      if ((shared.size += message?.length ?? 0) <= SHARED_SIZE) shared.caughtUp.set(name, () => message);
      return message;
    } catch (error) {
      shared.caughtUp.set(name, () => {
        throw error;
      });
      throw error;
    }
  }

  #open(name: WindowName): Window {
    const { size } = name.extent;
    const window = new Window(this.reader.lists, name, this.#remembered + size <= REMEMBERED_IDS);
    this.#byKey.set(name.key, window);
    this.#byList.add(name.list.key, window);
    this.#byFamily.add(familyOf(name), window);
    if (window.remembers) this.#remembered += size;
    return window;
  }

  /** The largest part of a window that its client already has, as after `loadMore`. */
  #smaller(subscription: Subscription, { name }: Window): Footing | undefined {
    if (!this.#firstTries.delete(subscription)) return;
    const { subscriptions, backlog } = subscription.connection;
    let best: Required<Footing> | undefined;
    for (const { name: { key, extent: { size } } } of this.#byFamily.get(familyOf(name))!) {
      const topic = topicOf("store", key);
      if (size >= name.extent.size || size <= (best?.size ?? 0) || !subscriptions.has(topic)) continue;
      const known = backlog?.owedSince(topic) ?? this.reader.head;
      if (known !== NOTHING) best = { known, size };
    }
    return best;
  }

  /** Sending is synchronous, so nothing needs to be kept for longer than that. */
  #share(from: number): Shared {
    if (this.#shared) return this.#shared;
    queueMicrotask(() => this.#shared = undefined);
    return this.#shared = { from, live: new Map(), caughtUp: new Map(), size: 0 };
  }
}

function familyOf({ list, extent }: WindowName): string {
  return windowKey(list.key, { ...extent, size: 0 });
}
