import { UplinkError } from "../../../../protocol/errors.ts";
import type { ReadRule, Resolved } from "../../../app/definition.ts";
import { declaredKey } from "../../../app/readable.ts";
import { refusePromise } from "../../../app/schema.ts";
import type { User } from "../../../app/types.ts";
import { Dependents, ReadTracker } from "../../engine/read_tracker.ts";
import type { StateReader } from "../../engine/state_reader.ts";
import type { ChangeSet } from "../../storage/stored_kind.ts";
import { NO_SUBSCRIPTIONS, type Subscription } from "../sessions/connection.ts";

/** Runs `read` guards, and knows which decisions depend on which stores and items. */
export class Guards {
  readonly #watched = new Dependents<Subscription>();

  constructor(private readonly hub: string, private readonly reader: StateReader) {}

  /** Throws unless `user` may read. Returns what the guard read, if there is a guard. */
  check(target: Resolved<ReadRule>, user: User | undefined): ReadTracker | undefined {
    const { rule, params } = target;
    if (!rule.read) return;
    const key = declaredKey(target);
    const reads = new ReadTracker(this.reader);
    const allowed = rule.read({ hub: this.hub, user, params, get: reads.get, list: reads.list });
    const fix = "Look things up in authenticate, or keep them in a store";
    refusePromise(allowed, `The read guard of "${key}"`, fix);
    if (!allowed) throw new UplinkError("forbidden", `Reading "${key}" is not allowed`);
    return reads;
  }

  /** As `check`, and watches what the guard read until `unwatch`. */
  checkAndWatch(subscription: Subscription): void {
    const reads = this.check(subscription.target, subscription.connection.user);
    if (reads) this.#watched.set(subscription, reads);
  }

  unwatch(subscription: Subscription): void {
    this.#watched.delete(subscription);
  }

  /** The subscriptions whose guards read anything. */
  watched(): Iterable<Subscription> {
    return this.#watched.all();
  }

  /** The subscriptions whose guards read something that a commit has changed. */
  affectedBy(changes: ChangeSet): Iterable<Subscription> {
    return this.#watched.size === 0 ? NO_SUBSCRIPTIONS : this.#watched.affected(changes);
  }
}
