import type { UplinkError } from "../../../../protocol/errors.ts";
import { fromExposed, type Resolved, type ViewRule } from "../../../app/definition.ts";
import type { User } from "../../../app/types.ts";
import type { Context } from "../../engine/context.ts";
import { Dependents } from "../../engine/read_tracker.ts";
import type { Written } from "../../engine/state.ts";
import type { StateReader } from "../../engine/state_reader.ts";
import { snapshotMessage } from "../../kinds/stores/stores.ts";
import type { MemoryBudget } from "../../storage/memory.ts";
import { NOTHING } from "../sessions/backlog.ts";
import { NO_SUBSCRIPTIONS, type Subscription } from "../sessions/connection.ts";
import { CURRENT, type Reading, type Source } from "./source.ts";
import type { TurnCache } from "./turn_cache.ts";
import { diffMember, NO_DIFF, updateMessage } from "./updates.ts";
import { type Run, runView } from "./view_run.ts";
import { type ViewValue, ViewValues } from "./view_values.ts";

/** A view as it is for everybody, or for one user. It lasts as long as it has viewers. */
interface Instance {
  /** The view's key or, for one user's instance, its `ownId`. */
  readonly id: string;
  readonly viewers: Set<Viewer>;
  /** Something that it read has changed since it ran. */
  stale: boolean;
  latest?: ViewValue;
  failure?: UplinkError;
}

/** One subscription to a view. */
interface Viewer {
  readonly subscription: Subscription;
  /** The id that the instance has if the view reads `user`. */
  ownId: string;
  instance?: Instance;
  /** What its client has. */
  held?: ViewValue;
  /** The version that its client knows `held` by. Unless `exact`, the client's version may be older. */
  version: number;
  exact: boolean;
}

/**
 * The views that are subscribed to. Only what was sent on this very connection counts as held: a version
 * that a client names may be of another user's value, or another deploy's.
 */
export class Views implements Source {
  readonly #viewers = new Map<Subscription, Viewer>();
  readonly #instances = new Map<string, Instance>();
  readonly #dependents = new Dependents<Instance>();
  readonly #values: ViewValues;
  /** The instances' `stale` flags cover the commits up to this one. */
  #checkedUpTo = NOTHING;

  constructor(
    private readonly context: Context,
    private readonly reader: StateReader,
    private readonly cache: TurnCache,
    memory: MemoryBudget,
  ) {
    this.#values = new ViewValues(memory);
  }

  read(view: Resolved<ViewRule>, user: User | undefined, followed?: boolean): Reading {
    const { seq } = this.reader;
    const live = !followed && seq === this.#checkedUpTo && this.#find(view.key, ownId(view.key, user));
    if (live && live.latest?.content && !live.stale) {
      return { value: live.latest.content.value, version: live.latest.version, hidesVersion: true };
    }
    const { outcome, reads } = runView(this.context, this.reader, view, user);
    if ("error" in outcome) throw outcome.error;
    return { value: outcome.value, version: seq, hidesVersion: true, reads };
  }

  begin(subscription: Subscription, held: unknown): number {
    const { target, connection } = subscription;
    const viewer = this.#viewers.get(subscription) ??
      { subscription, ownId: ownId(target.key, connection.user), version: NOTHING, exact: false };
    this.#viewers.set(subscription, viewer);
    if (held === CURRENT) {
      // Nothing has changed since the hub fell asleep, so a new run gives the value that was last sent.
      viewer.held = this.#valueFor(viewer);
      viewer.version = viewer.held.version;
    }
    return NOTHING;
  }

  end(subscription: Subscription): void {
    const viewer = this.#viewers.get(subscription);
    this.#viewers.delete(subscription);
    const unused = viewer && this.#leave(viewer);
    if (unused) this.#values.drop(unused);
  }

  renewed(subscription: Subscription): boolean {
    const viewer = this.#viewers.get(subscription)!;
    const before = viewer.ownId;
    viewer.ownId = ownId(subscription.target.key, subscription.connection.user);
    return viewer.ownId !== before;
  }

  affected({ changes, to }: Written): readonly Subscription[] {
    this.#checkedUpTo = to;
    if (this.#dependents.size === 0) return NO_SUBSCRIPTIONS;
    const touched = this.#dependents.affected(changes);
    for (const instance of touched) instance.stale = true;
    const affected = new Set<Subscription>();
    // The old values are saved first, since `#place` may run any of these views again.
    const before = new Map(Array.from(touched, (instance) => [instance, instance.latest]));
    for (const [instance, value] of before) {
      const [first] = instance.viewers;
      const isShared = instance.id === first.subscription.target.key;
      // If a shared instance keeps its value, its viewers need not be visited.
      if (isShared && this.#place(first) === instance && value && instance.latest === value) continue;
      affected.add(first.subscription);
      for (const { subscription } of instance.viewers) affected.add(subscription);
    }
    return [...affected];
  }

  update(subscription: Subscription, known: number): string | undefined {
    const viewer = this.#viewers.get(subscription)!;
    if (known === NOTHING) Object.assign(viewer, { held: undefined, version: NOTHING });
    const { held, version: from, exact } = viewer;
    const latest = viewer.held = this.#valueFor(viewer);
    if (latest === held) return;
    // A renewal may move the viewer to an instance that last changed long ago.
    const version = latest.version > from ? latest.version : this.reader.head;
    const { target: { key }, connection: { splices } } = subscription;
    const name = `view ${latest.id} ${held?.id} ${exact && from} ${version} ${splices}`;
    const message = this.cache.share(name, () => {
      const patch = held?.content && diffMember(held.content.value, latest.content!, { splice: splices });
      if (patch === NO_DIFF) return;
      if (patch && exact) return updateMessage(key, version, `"from":${from},${patch}`);
      return snapshotMessage(key, version, latest.content!.value);
    });
    if (message !== undefined) Object.assign(viewer, { version, exact: true });
    return message;
  }

  endTurn(): void {
    this.#values.dropSuperseded();
  }

  #find(key: string, ownId: string): Instance | undefined {
    return this.#instances.get(key) ?? this.#instances.get(ownId);
  }

  /** Throws what the view threw. */
  #valueFor(viewer: Viewer): ViewValue {
    const { failure, latest } = this.#place(viewer);
    if (failure) throw failure;
    return latest!;
  }

  /** Puts a viewer in the instance that is right for it now. */
  #place(viewer: Viewer): Instance {
    const instance = this.#currentFor(viewer);
    if (instance !== viewer.instance) {
      const unused = this.#leave(viewer);
      if (unused) this.#values.supersede(unused);
      viewer.instance = instance;
      instance.viewers.add(viewer);
    }
    return instance;
  }

  /** Runs the view if it has to. Each run decides anew whether all users share the outcome. */
  #currentFor({ subscription: { target, connection }, ownId, held }: Viewer): Instance {
    const found = this.#find(target.key, ownId);
    if (found && !found.stale && (found.failure || found.latest!.content)) return found;
    const before = (found?.latest ?? held)?.content;
    const run = runView(this.context, this.reader, target as Resolved<ViewRule>, connection.user, before);
    const id = run.personal ? ownId : target.key;
    // The old instance's viewers move as each is placed.
    if (found && found.id !== id) this.#instances.delete(found.id);
    const instance = this.#instances.get(id) ?? { id, viewers: new Set(), stale: false };
    this.#instances.set(id, instance);
    this.#applyRun(instance, run, target.key);
    return instance;
  }

  #applyRun(instance: Instance, { reads, outcome }: Run, key: string): void {
    const before = instance.latest;
    this.#dependents.set(instance, reads);
    this.#checkedUpTo = this.reader.head;
    instance.stale = false;
    instance.latest = instance.failure = undefined;
    if ("error" in outcome) {
      instance.failure = fromExposed(this.context.expose(outcome.error, `the view "${key}"`));
    } else if (before?.content?.value === outcome.value) instance.latest = before;
    else instance.latest = this.#values.add(this.reader.head, outcome);
    if (before && before !== instance.latest) this.#values.supersede(before);
  }

  /** If the viewer was its instance's last, returns the value that nobody needs any more. */
  #leave(viewer: Viewer): ViewValue | undefined {
    const { instance } = viewer;
    if (!instance?.viewers.delete(viewer) || instance.viewers.size > 0) return;
    this.#dependents.delete(instance);
    if (this.#instances.get(instance.id) === instance) this.#instances.delete(instance.id);
    return instance.latest;
  }
}

function ownId(key: string, user: User | undefined): string {
  return JSON.stringify(user ?? null) + key;
}
