import type { Json } from "../../../../protocol/json.ts";
import { windowKey } from "../../../../protocol/lists.ts";
import type { Limits } from "../../../app/limits.ts";
import type { WindowName } from "../../../app/readable.ts";
import { MultiMap } from "../../../common/multi_map.ts";
import type { Written } from "../../engine/state.ts";
import type { StateReader } from "../../engine/state_reader.ts";
import { topicOf } from "../../engine/topics.ts";
import { LISTS } from "../../kinds/lists/kind.ts";
import { toItems } from "../../kinds/lists/list_reader.ts";
import { NOTHING } from "../sessions/backlog.ts";
import type { Connection, Subscription } from "../sessions/connection.ts";
import { ListBatch } from "./list_batch.ts";
import { CURRENT, type Reading, type Source } from "./source.ts";
import type { TurnBudget } from "./turn_budget.ts";
import type { TurnCache } from "./turn_cache.ts";
import { type Baseline, Window } from "./window.ts";
import { SessionWindows, WindowShare } from "./window_share.ts";

/** A window with its subscriptions. */
interface OpenWindow {
  readonly window: Window;
  readonly shares: Map<Subscription, WindowShare>;
  /** Encodes the message of the batch that is being sent, if that batch has changed the window. */
  live?: () => string;
}

/** The live windows onto lists. Subscribers to the same range share one window, and each of its messages. */
export class Windows implements Source {
  readonly #byKey = new Map<string, OpenWindow>();
  readonly #byList = new MultiMap<string, OpenWindow>();
  /** Groups the windows that differ only in their size. */
  readonly #byBounds = new MultiMap<string, Window>();
  readonly #sessions = new WeakMap<Connection, SessionWindows>();
  /** Subscriptions that were requested only once. A client asks again if it could not use what it got. */
  readonly #firstTries = new WeakSet<Subscription>();
  /** The commit that the last batch followed, and the windows that have a `live` message for that batch. */
  #batchFrom = NOTHING;
  #changed: OpenWindow[] = [];

  constructor(
    private readonly limits: Limits,
    private readonly reader: StateReader,
    private readonly cache: TurnCache,
    private readonly budget: TurnBudget,
  ) {}

  /** The value is a `Page`, and a subscriber can go on from its version. */
  read({ list, extent }: WindowName): Reading {
    const { version } = this.reader.lists.headForClient(list);
    const { rows, more } = this.reader.lists.rows(list, extent);
    return { value: { items: toItems(rows, extent), more } as unknown as Json, version };
  }

  begin(subscription: Subscription, held: unknown): number {
    const name = subscription.target as WindowName;
    const { shares } = this.#byKey.get(name.key) ?? this.#open(name);
    const session = this.#sessionOf(subscription);
    if (held === CURRENT) session.restored = true;
    else if (session.restored) {
      session.restored = false;
      this.#readAgain(subscription);
    }
    if (shares.has(subscription)) this.#firstTries.delete(subscription);
    else {
      this.#firstTries.add(subscription);
      shares.set(subscription, new WindowShare(session, this.limits));
    }
    if (held === CURRENT) return this.reader.head;
    const { version } = this.reader.lists.headForClient(name.list);
    return typeof held === "number" && held >= 0 && held <= version ? held : NOTHING;
  }

  end(subscription: Subscription): void {
    const open = this.#byKey.get(subscription.target.key);
    open?.shares.get(subscription)?.release();
    if (!open?.shares.delete(subscription) || open.shares.size > 0) return;
    const { name } = open.window;
    this.#byKey.delete(name.key);
    this.#byList.delete(name.list.key, open);
    this.#byBounds.delete(boundsOf(name), open.window);
  }

  affected({ from, changes }: Written): readonly Subscription[] {
    this.#batchFrom = from;
    const affected: Subscription[] = [];
    for (const change of changes.of(LISTS)) {
      let batch: ListBatch | undefined;
      for (const open of this.#byList.get(change.key) ?? []) {
        const outcome = open.window.advance(batch ??= new ListBatch(change));
        if (outcome === "unchanged") continue;
        if (outcome !== "unknown") open.live = outcome;
        this.#changed.push(open);
        for (const subscription of open.shares.keys()) affected.push(subscription);
      }
    }
    return affected;
  }

  update(subscription: Subscription, known: number): string | undefined {
    const { window, shares, live } = this.#byKey.get(subscription.target.key)!;
    const share = shares.get(subscription)!;
    share.update(window);
    // A batch's patches may show removed items, so they are not for a subscription that began in that batch.
    if (live && known === this.#batchFrom && subscription.since <= known) {
      return this.cache.share(window, live);
    }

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
    share.update(window);
    return outcome;
  }

  endTurn(): void {
    if (this.#changed.length === 0) return;
    for (const open of this.#changed) open.live = undefined;
    this.#changed = [];
  }

  #open(name: WindowName): OpenWindow {
    const open = { window: new Window(this.reader.lists, this.budget, name), shares: new Map() };
    this.#byKey.set(name.key, open);
    this.#byList.add(name.list.key, open);
    this.#byBounds.add(boundsOf(name), open.window);
    return open;
  }

  #sessionOf({ connection }: Subscription): SessionWindows {
    if (!this.#sessions.has(connection)) this.#sessions.set(connection, new SessionWindows());
    return this.#sessions.get(connection)!;
  }

  /** Has the session's windows read, and so counted, ahead of one that is beginning. */
  #readAgain({ connection }: Subscription): void {
    const { head } = this.reader;
    for (const [topic, subscription] of connection.subscriptions) {
      if (this.#byKey.get(subscription.target.key)?.shares.has(subscription)) {
        connection.startCatchUp(head).missed(topic, head);
      }
    }
  }

  /** The largest part of a window that its client already has, as after `loadMore`. */
  #smaller(subscription: Subscription, { name }: Window): Baseline | undefined {
    if (!this.#firstTries.delete(subscription)) return;
    const { subscriptions, backlog } = subscription.connection;
    let best: Required<Baseline> | undefined;
    for (const { name: { key, extent: { size } } } of this.#byBounds.get(boundsOf(name))!) {
      if (size >= name.extent.size || size <= (best?.size ?? 0)) continue;
      const topic = topicOf("store", key);
      if (!subscriptions.has(topic)) continue;
      const known = backlog?.staleSince(topic) ?? this.reader.head;
      if (known !== NOTHING) best = { known, size };
    }
    return best;
  }
}

function boundsOf({ list, extent }: WindowName): string {
  return windowKey(list.key, { ...extent, size: 0 });
}
