import type { Json } from "../../protocol/json.ts";
import { type Extent, type Page, parseWindowKey, windowKey, type WindowStep } from "../../protocol/lists.ts";
import type { Update } from "../../protocol/messages.ts";
import { share } from "../../protocol/patch.ts";
import type { Session } from "../core/session.ts";
import { OptimisticListChange } from "./optimistic_change.ts";
import { applySteps, keepItems } from "./pages.ts";
import type { OptimisticChange } from "../core/stores.ts";

const bySession = new WeakMap<Session, WindowCopies>();

export function copiesOf(session: Session): WindowCopies {
  if (!bySession.has(session)) bySession.set(session, new WindowCopies(session));
  return bySession.get(session)!;
}

/**
 * Teaches a client's stores about windows. Each is a copy there, so that it is part of the same commits;
 * this adds what a window's updates mean, and the optimistic changes to its list.
 */
export class WindowCopies {
  readonly #session: Session;
  readonly #guessOf = new WeakMap<OptimisticChange, OptimisticListChange>();
  /** By list. */
  readonly #guesses = new Map<string, OptimisticListChange[]>();

  constructor(session: Session) {
    this.#session = session;
    const { stores } = session;
    const receive = stores.receive.bind(stores);
    const refresh = stores.refresh.bind(stores);
    stores.receive = (update) => receive(this.#translate(update));
    stores.refresh = () => this.#withWindows(refresh());
  }

  /** A window's page as of the last commit, if it has loaded. */
  page(list: string, extent: Extent): Page<Json> | undefined {
    return this.#session.stores.copies.get(windowKey(list, extent))?.shown as Page<Json> | undefined;
  }

  /** The same array until the stores show a change to them. */
  guesses(list: string): OptimisticListChange[] | undefined {
    if (!this.#guesses.has(list)) {
      const proposals = this.#session.stores.optimistic.get(list);
      if (!proposals) return;
      this.#guesses.set(list, Array.from(proposals, (proposal) => this.#toGuess(proposal)));
    }
    return this.#guesses.get(list);
  }

  /** A window's update as the whole of its next page. One that does not fit stays, and fails as a patch. */
  #translate(update: Update): Update {
    const { type, key, version } = update;
    const window = parseWindowKey(key);
    if (!window) return update;
    const steps = update.diff as unknown as WindowStep[] | undefined;
    try {
      const held = this.#session.stores.copies.get(key)?.received as Page<Json> | undefined;
      const page = steps
        ? applySteps(this.#base(...window, steps), steps, window[1])
        : share(undefined, update.value) as unknown as Page<Json>;
      return { type, key, version, value: keepItems(held, page) as unknown as Json };
    } catch {
      return update;
    }
  }

  /** The page that the steps start from. Throws if that is not in step with the server. */
  #base(list: string, extent: Extent, [first]: WindowStep[]): Page<Json> {
    const key = windowKey(list, first[0] === "base" ? { ...extent, size: first[1] } : extent);
    const copy = this.#session.stores.copies.get(key);
    if (copy?.version === undefined || !this.#session.subscribers.isLive(key)) throw new RangeError();
    return copy.received as unknown as Page<Json>;
  }

  #toGuess(proposal: OptimisticChange): OptimisticListChange {
    if (!this.#guessOf.has(proposal)) this.#guessOf.set(proposal, new OptimisticListChange(proposal.change));
    return this.#guessOf.get(proposal)!;
  }

  /** Among the keys that have changed, one with no copy may be a list that has gained or lost a guess. */
  #withWindows(changed: string[]): string[] {
    const { copies } = this.#session.stores;
    const lists = new Set(changed.filter((key) => !copies.has(key)));
    if (lists.size === 0) return changed;
    for (const list of lists) this.#guesses.delete(list);
    const windows = [...copies.keys()].filter((key) => lists.has(parseWindowKey(key)?.[0] ?? ""));
    return [...new Set([...changed, ...windows])];
  }
}
