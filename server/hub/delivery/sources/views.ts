import type { UplinkError } from "../../../../protocol/errors.ts";
import type { Json } from "../../../../protocol/json.ts";
import { fromExposed, isView, type Resolved, type ViewRule } from "../../../app/definition.ts";
import type { User } from "../../../app/types.ts";
import type { Context } from "../../engine/context.ts";
import type { Reader } from "../../engine/reader.ts";
import { Dependents } from "../../engine/reads.ts";
import type { Written } from "../../engine/state.ts";
import type { MemoryBudget } from "../../storage/memory.ts";
import { NOTHING } from "../sessions/backlog.ts";
import type { Subscription } from "../sessions/connection.ts";
import { CURRENT, type Source } from "./source.ts";
import { type Run, runView } from "./view_run.ts";
import { type Edition, Editions } from "./view_values.ts";

/** A view as it is for everybody, or for one user. It lasts as long as it has viewers. */
interface Instance {
  /** Its key, after the user's JSON if it is one user's. */
  readonly id: string;
  readonly viewers: Set<Viewer>;
  /** Something that it read has changed since it ran. */
  stale: boolean;
  edition?: Edition;
  failure?: UplinkError;
}

/** One subscription to a view. */
interface Viewer {
  readonly subscription: Subscription;
  /** The id of the instance that is its user's own. */
  ownId: string;
  instance?: Instance;
  /** What its client has. */
  held?: Edition;
  /** The version that its client has that by or, unless `exact`, one that is no older. */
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
  readonly #editions: Editions;
  /** The commit up to which instances know whether they are stale. */
  #seen = NOTHING;

  constructor(private readonly context: Context, private readonly reader: Reader, memory: MemoryBudget) {
    this.#editions = new Editions(memory);
  }

  resolve(name: string): Resolved<ViewRule> | undefined {
    const { definition } = this.context;
    if (name.startsWith("/_")) return;
    const target = definition.resolve(definition.stores, name);
    return isView(target) ? target : undefined;
  }

  /** For a reader who does not subscribe. Like a store's, the value may not be durable yet. */
  read(view: Resolved<ViewRule>, user: User | undefined): { value: Json; version: number } {
    const { seq } = this.reader;
    const live = seq === this.#seen ? this.#find(view.key, ownId(view.key, user)) : undefined;
    if (live?.edition?.content && !live.stale) {
      return { value: live.edition.content.value, version: live.edition.version };
    }
    const { outcome } = runView(this.context, this.reader, view, user);
    if ("error" in outcome) throw outcome.error;
    return { value: outcome.value, version: seq };
  }

  begin(subscription: Subscription, held: unknown): number {
    const { target, connection } = subscription;
    const viewer = this.#viewers.get(subscription) ??
      { subscription, ownId: ownId(target.key, connection.user), version: NOTHING, exact: false };
    this.#viewers.set(subscription, viewer);
    if (held === CURRENT) {
      // Nothing has changed since the hub fell asleep, so this finds again what was read and what was sent.
      viewer.held = this.#editionFor(viewer);
      viewer.version = viewer.held.version;
    }
    return NOTHING;
  }

  end(subscription: Subscription): void {
    const viewer = this.#viewers.get(subscription);
    this.#viewers.delete(subscription);
    const edition = viewer && this.#leave(viewer);
    if (edition) this.#editions.drop(edition);
  }

  renewed(subscription: Subscription): boolean {
    const viewer = this.#viewers.get(subscription)!;
    const before = viewer.ownId;
    viewer.ownId = ownId(subscription.target.key, subscription.connection.user);
    return viewer.ownId !== before;
  }

  affected({ changes, to }: Written): Subscription[] {
    const touched = this.#dependents.affected(changes);
    for (const instance of touched) instance.stale = true;
    this.#seen = to;
    const affected = new Set<Subscription>();
    // Noted first: placing a viewer that has lagged in an old instance may run the current one.
    const before = new Map(Array.from(touched, (instance) => [instance, instance.edition]));
    for (const [instance, edition] of before) {
      const [first] = instance.viewers;
      const isShared = instance.id === first.subscription.target.key;
      // This spares a look at each viewer of a view that is everybody's.
      if (isShared && this.#place(first) === instance && edition && instance.edition === edition) continue;
      affected.add(first.subscription);
      for (const { subscription } of instance.viewers) affected.add(subscription);
    }
    return [...affected];
  }

  update(subscription: Subscription, known: number): string | undefined {
    const viewer = this.#viewers.get(subscription)!;
    if (known === NOTHING) Object.assign(viewer, { held: undefined, version: NOTHING });
    const { held, version: from, exact } = viewer;
    const edition = viewer.held = this.#editionFor(viewer);
    if (edition === held) return;
    // A renewal may bring it to an instance that last changed long ago.
    const version = edition.version > from ? edition.version : this.reader.head;
    const { target: { key }, connection: { splices } } = subscription;
    const message = this.#editions.message(edition, {
      key,
      held,
      from: exact ? from : undefined,
      version,
      splices,
    });
    if (message !== undefined) Object.assign(viewer, { version, exact: true });
    return message;
  }

  endTurn(): void {
    this.#editions.endTurn();
  }

  #find(key: string, ownId: string): Instance | undefined {
    return this.#instances.get(key) ?? this.#instances.get(ownId);
  }

  /** Throws what the view threw. */
  #editionFor(viewer: Viewer): Edition {
    const { failure, edition } = this.#place(viewer);
    if (failure) throw failure;
    return edition!;
  }

  /** Puts a viewer in the instance that is right for it now. */
  #place(viewer: Viewer): Instance {
    const instance = this.#currentFor(viewer);
    if (instance !== viewer.instance) {
      const edition = this.#leave(viewer);
      if (edition) this.#editions.supersede(edition);
      viewer.instance = instance;
      instance.viewers.add(viewer);
    }
    return instance;
  }

  /** Runs the view if it has to. Each run decides anew whether its outcome is everybody's. */
  #currentFor({ subscription: { target, connection }, ownId, held }: Viewer): Instance {
    const found = this.#find(target.key, ownId);
    if (found && !found.stale && (found.failure || found.edition!.content)) return found;
    const before = (found?.edition ?? held)?.content;
    const run = runView(this.context, this.reader, target as Resolved<ViewRule>, connection.user, before);
    const id = run.personal ? ownId : target.key;
    // Its viewers find their new places one by one.
    if (found && found.id !== id) this.#instances.delete(found.id);
    const instance = this.#instances.get(id) ?? { id, viewers: new Set(), stale: false };
    this.#instances.set(id, instance);
    this.#take(instance, run, target.key);
    return instance;
  }

  #take(instance: Instance, { reads, outcome }: Run, key: string): void {
    const { edition } = instance;
    this.#dependents.set(instance, reads);
    this.#seen = this.reader.head;
    instance.stale = false;
    instance.edition = instance.failure = undefined;
    if ("error" in outcome) {
      instance.failure = fromExposed(this.context.expose(outcome.error, `the view "${key}"`));
    } else if (edition?.content?.value === outcome.value) instance.edition = edition;
    else instance.edition = this.#editions.add(this.reader.head, outcome);
    if (edition && edition !== instance.edition) this.#editions.supersede(edition);
  }

  /** Returns the edition that nobody needs any more, if it was the last. */
  #leave(viewer: Viewer): Edition | undefined {
    const { instance } = viewer;
    if (!instance?.viewers.delete(viewer) || instance.viewers.size > 0) return;
    this.#dependents.delete(instance);
    if (this.#instances.get(instance.id) === instance) this.#instances.delete(instance.id);
    return instance.edition;
  }
}

function ownId(key: string, user: User | undefined): string {
  return JSON.stringify(user ?? null) + key;
}
