import { UplinkError } from "../../../../protocol/errors.ts";
import type { Json } from "../../../../protocol/json.ts";
import type { ReadRule, Resolved } from "../../../app/definition.ts";
import { declaredKey } from "../../../app/readable.ts";
import { refusePromise } from "../../../app/schema.ts";
import type { User } from "../../../app/types.ts";
import type { Context } from "../../engine/context.ts";
import { PartReads, trackedTooMuch } from "../../engine/part_reads.ts";
import { Dependents, ReadTracker } from "../../engine/read_tracker.ts";
import type { StateReader } from "../../engine/state_reader.ts";
import type { ChangeSet } from "../../storage/stored_kind.ts";
import type { Subscription } from "../sessions/connection.ts";

/** That one user may read one key, for all the subscriptions that rest on it. */
interface Permission {
  readonly id: string;
  readonly target: Resolved<ReadRule>;
  readonly user: User | undefined;
  readonly subscriptions: Set<Subscription>;
  /** How deep into a store its guard's reads can be tracked. */
  depth: number;
}

/** All parts are tracked if they are few enough, and otherwise only a store's own members. */
const TRACKED_DEPTHS = [Infinity, 1];

/** Runs the `read` guards. A guard runs again once for each user, when a part that it read has changed. */
export class Guards {
  /** Only those whose guard read something. */
  readonly #byId = new Map<string, Permission>();
  readonly #bySubscription = new Map<Subscription, Permission>();
  readonly #dependents = new Dependents<Permission>();

  constructor(private readonly context: Context, private readonly reader: StateReader) {}

  /** Throws unless `user` may read. */
  check(target: Resolved<ReadRule>, user: User | undefined): void {
    if (target.rule.read) this.#run(target, user, new ReadTracker(this.reader));
  }

  /** As `check`, and includes the subscription in later rechecks. */
  watch(subscription: Subscription): void {
    const { target, topic, connection: { user } } = subscription;
    if (!target.rule.read) return;
    const { reads, depth } = this.#runTracked(target, user, Infinity);
    this.unwatch(subscription);
    if (reads.names.size === 0) return;
    // A guard may read any field of the user, so two sessions share a run only if all fields are equal.
    const id = JSON.stringify(user ?? null) + topic;
    const permission = this.#byId.get(id) ?? { id, target, user, subscriptions: new Set(), depth };
    permission.subscriptions.add(subscription);
    this.#byId.set(id, permission);
    this.#bySubscription.set(subscription, permission);
    this.#dependents.set(permission, reads);
  }

  unwatch(subscription: Subscription): void {
    const permission = this.#bySubscription.get(subscription);
    this.#bySubscription.delete(subscription);
    if (!permission?.subscriptions.delete(subscription) || permission.subscriptions.size > 0) return;
    this.#byId.delete(permission.id);
    this.#dependents.delete(permission);
  }

  /** Without `changes`, anything may have changed. `refuse` is called for each subscription that no longer passes. */
  recheck(
    changes: ChangeSet | undefined,
    refuse: (subscription: Subscription, error: unknown) => void,
  ): void {
    if (this.#dependents.size === 0) return;
    for (const permission of changes ? this.#dependents.affected(changes) : this.#dependents.all()) {
      const { target, user, subscriptions } = permission;
      try {
        if (subscriptions.size === 0) continue;
        const { reads, depth } = this.#runTracked(target, user, permission.depth);
        permission.depth = depth;
        this.#dependents.set(permission, reads);
      } catch (error) {
        for (const subscription of subscriptions) refuse(subscription, error);
      }
    }
  }

  /** Returns what the guard read, as finely as that can be tracked, up to `maxDepth`. */
  #runTracked(
    target: Resolved<ReadRule>,
    user: User | undefined,
    maxDepth: number,
  ): { reads: ReadTracker; depth: number } {
    for (const depth of TRACKED_DEPTHS.filter((depth) => depth <= maxDepth)) {
      const outcome = this.#runWithProxies(target, user, depth);
      if (outcome === "refused") break;
      if (outcome !== "too many parts") return { reads: outcome, depth };
    }
    const reads = new ReadTracker(this.reader);
    this.#run(target, user, reads);
    return { reads, depth: 0 };
  }

  /** A refusal must be confirmed with the real values, as some functions, such as `structuredClone`, fail on a proxy. */
  #runWithProxies(
    target: Resolved<ReadRule>,
    user: User | undefined,
    maxDepth: number,
  ): ReadTracker | "refused" | "too many parts" {
    const tracking = { maxDepth, parts: 0 };
    const reads = new ReadTracker(this.reader);
    const stores = new Map<string, PartReads>();
    const get = (name: string): Json => {
      const { key } = this.reader.resolve(name);
      if (!stores.has(key)) stores.set(key, new PartReads(reads.get(name), tracking));
      return stores.get(key)!.shown!;
    };
    try {
      this.#run(target, user, { get, list: reads.list });
    } catch (error) {
      if (stores.size === 0) throw error;
      return "refused";
    }
    if (trackedTooMuch(tracking)) return "too many parts";
    for (const [key, parts] of stores) {
      reads.names.delete(key);
      for (const name of parts.names(key)) reads.names.add(name);
    }
    return reads;
  }

  #run(
    target: Resolved<ReadRule>,
    user: User | undefined,
    { get, list }: Pick<ReadTracker, "get" | "list">,
  ): void {
    const key = declaredKey(target);
    const allowed = target.rule.read!({ hub: this.context.name, user, params: target.params, get, list });
    const fix = "Look things up in authenticate, or keep them in a store";
    refusePromise(allowed, `The read guard of "${key}"`, fix);
    if (!allowed) throw new UplinkError("forbidden", `Reading "${key}" is not allowed`);
  }
}
