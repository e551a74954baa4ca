import type { Json } from "../../../../protocol/json.ts";
import { windowKey } from "../../../../protocol/lists.ts";
import type { WindowName } from "../../../app/readable.ts";
import { MultiMap } from "../../../common/multi_map.ts";
import type { Written } from "../../engine/state.ts";
import type { StateReader } from "../../engine/state_reader.ts";
import { topicOf } from "../../engine/topics.ts";
import { LISTS } from "../../kinds/lists/kind.ts";
import { toItems } from "../../kinds/lists/list_reader.ts";
import { NOTHING } from "../sessions/backlog.ts";
import type { Subscription } from "../sessions/connection.ts";
import { CURRENT, type Reading, type Source } from "./source.ts";
import type { TurnCache } from "./turn_cache.ts";
import { type Baseline, Window } from "./window.ts";

/** How many ids the indexes of a hub's windows may hold in all. */
const MAX_INDEXED = 200_000;

/** The live windows onto lists. Subscribers to the same range share one window, and each of its messages. */
export class Windows implements Source {
  readonly #byKey = new Map<string, Window>();
  readonly #byList = new MultiMap<string, Window>();
  /** Groups the windows that differ only in their size. */
  readonly #byBounds = new MultiMap<string, Window>();
  /** Subscriptions that were requested only once. A client asks again if it could not use what it got. */
  readonly #firstTries = new WeakSet<Subscription>();
  #indexed = 0;
  /** The commit that the last batch followed. The cache has that batch's message under each window. */
  #batchFrom = NOTHING;

  constructor(private readonly reader: StateReader, private readonly cache: TurnCache) {}

  /** The value is a `Page`, and a subscriber can go on from its version. */
  read({ list, extent }: WindowName): Reading {
    const { version } = this.reader.lists.headForClient(list);
    const { rows, more } = this.reader.lists.rows(list, extent);
    return { value: { items: toItems(rows, extent), more } as unknown as Json, version };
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
    this.#byBounds.delete(boundsOf(name), window);
    if (window.keepsIndex) this.#indexed -= name.extent.size;
  }

  affected({ from, changes }: Written): readonly Subscription[] {
    this.#batchFrom = from;
    const affected: Subscription[] = [];
    for (const change of changes.of(LISTS)) {
      for (const window of this.#byList.get(change.key) ?? []) {
        if (!window.concerns(change)) continue;
        const message = window.advance(change);
        if (message === "") continue;
        if (message) this.cache.set(window, message, message.length);
        for (const subscription of window.subscriptions) affected.push(subscription);
      }
    }
    return affected;
  }

  update(subscription: Subscription, known: number): string | undefined {
    const window = this.#byKey.get(subscription.target.key)!;
    // A batch's patches may show removed items, so they are not for a subscription that began in that batch.
    const live = known === this.#batchFrom && subscription.since <= known && this.cache.get<string>(window);
    if (live) return live;

    const baseline = known === NOTHING && this.#smaller(subscription, window) || { known };
    const outcome = this.cache.share(`window ${baseline.known} ${baseline.size} ${window.name.key}`, () => {
      try {
        return window.catchUp(baseline);
      } catch (error) {
        // Shared too, or every subscriber would read a range that is too large.
        return { error };
      }
    });
    if (typeof outcome === "object") throw outcome.error;
    return outcome;
  }

  #open(name: WindowName): Window {
    const { size } = name.extent;
    const window = new Window(this.reader.lists, name, this.#indexed + size <= MAX_INDEXED);
    this.#byKey.set(name.key, window);
    this.#byList.add(name.list.key, window);
    this.#byBounds.add(boundsOf(name), window);
    if (window.keepsIndex) this.#indexed += size;
    return window;
  }

  /** The largest part of a window that its client already has, as after `loadMore`. */
  #smaller(subscription: Subscription, { name }: Window): Baseline | undefined {
    if (!this.#firstTries.delete(subscription)) return;
    const { subscriptions, backlog } = subscription.connection;
    let best: Required<Baseline> | undefined;
    for (const { name: { key, extent: { size } } } of this.#byBounds.get(boundsOf(name))!) {
      const topic = topicOf("store", key);
      if (size >= name.extent.size || size <= (best?.size ?? 0) || !subscriptions.has(topic)) continue;
      const known = backlog?.staleSince(topic) ?? this.reader.head;
      if (known !== NOTHING) best = { known, size };
    }
    return best;
  }
}

function boundsOf({ list, extent }: WindowName): string {
  return windowKey(list.key, { ...extent, size: 0 });
}
