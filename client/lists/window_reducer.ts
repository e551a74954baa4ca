import type { Json } from "../../protocol/json.ts";
import { isWindowKey, type Page, parseWindowKey, windowKey, type WindowStep } from "../../protocol/lists.ts";
import type { Update } from "../../protocol/messages.ts";
import { share } from "../../protocol/patch.ts";
import type { Reducer } from "../common/hooks.ts";
import type { Session } from "../core/session.ts";
import type { OptimisticChange } from "../core/stores.ts";
import { applySteps, keepItems } from "./pages.ts";

/**
 * Gives a session its reducer for windows, once. Whatever may subscribe to a window's key calls this first:
 * without the reducer, a window's diffs fail as patches, and each costs a snapshot.
 */
export function enableWindows(session: Session): WindowReducer {
  const { reducers } = session.hooks;
  let reducer = reducers.find((one) => one instanceof WindowReducer);
  if (!reducer) reducers.push(reducer = new WindowReducer(session));
  return reducer;
}

/** Each window is a copy among the stores, so that it is part of the same commits. */
export class WindowReducer implements Reducer {
  readonly owns = isWindowKey;
  readonly #changesByList = new Map<string, OptimisticChange[]>();

  constructor(private readonly session: Session) {}

  reduce(held: Json | undefined, { key, value, diff }: Update): Json {
    const [list, extent] = parseWindowKey(key)!;
    const steps = diff as unknown as WindowStep[] | undefined;
    const baseKey = steps?.[0][0] === "base" ? windowKey(list, { ...extent, size: steps[0][1] }) : key;
    const page = steps
      ? applySteps(this.#base(baseKey), steps, extent)
      : share(undefined, value) as unknown as Page<Json>;
    return keepItems(held as Page<Json> | undefined, page) as unknown as Json;
  }

  /** A changed key with no copy may be a list that has gained or lost an optimistic change. */
  dependents(changed: string[]): string[] {
    const { copies } = this.session.stores;
    const lists = new Set(changed.filter((key) => !copies.has(key)));
    if (lists.size === 0) return [];
    for (const list of lists) this.#changesByList.delete(list);
    const windows = [...copies.keys()].filter((key) => lists.has(parseWindowKey(key)?.[0] ?? ""));
    return windows.filter((key) => !changed.includes(key));
  }

  /** A list's optimistic changes. It is the same array until the stores show that they have changed. */
  optimisticChanges(list: string): OptimisticChange[] | undefined {
    const changes = this.session.stores.optimistic.get(list);
    if (changes && !this.#changesByList.has(list)) this.#changesByList.set(list, [...changes]);
    return this.#changesByList.get(list);
  }

  /** The page that a diff starts from. Throws if it is stale, as a window's diff has no `from` to check. */
  #base(key: string): Page<Json> {
    const copy = this.session.stores.copies.get(key);
    if (copy?.version === undefined || !this.session.subscribers.isLive(key)) throw new RangeError();
    return copy.received as unknown as Page<Json>;
  }
}
