import { UplinkError } from "../../../../protocol/errors.ts";
import type { ReadRule, Resolved } from "../../../app/definition.ts";
import { isWindow } from "../../../app/readable.ts";
import { refusePromise } from "../../../app/schema.ts";
import type { User } from "../../../app/types.ts";
import type { Reader } from "../../engine/reader.ts";
import { Dependents, Reads } from "../../engine/reads.ts";
import type { ChangeSet } from "../../storage/stored_kind.ts";
import type { Subscription } from "../sessions/connection.ts";

const NONE: readonly never[] = [];

/** Runs `read` guards, and knows which decisions rest on which stores and items. */
export class Guards {
  readonly #watched = new Dependents<Subscription>();

  constructor(private readonly hub: string, private readonly reader: Reader) {}

  /** Throws unless `user` may read. Returns what the decision rests on, if there is a guard. */
  check(target: Resolved<ReadRule>, user: User | undefined): Reads | undefined {
    const { key, rule, params } = isWindow(target) ? target.list : target;
    if (!rule.read) return;
    const reads = new Reads(this.reader);
    const allowed = rule.read({ hub: this.hub, user, params, get: reads.get, list: reads.list });
    refusePromise(
      allowed,
      `The read guard of "${key}"`,
      "Look things up in authenticate, or keep them in a store",
    );
    if (!allowed) throw new UplinkError("forbidden", `Reading "${key}" is not allowed`);
    return reads;
  }

  /** As `check`, and watches what the guard read until `forget`. */
  judge(subscription: Subscription): void {
    const reads = this.check(subscription.target, subscription.connection.user);
    if (reads) this.#watched.set(subscription, reads);
  }

  forget(subscription: Subscription): void {
    this.#watched.delete(subscription);
  }

  /** The subscriptions whose guards read anything. */
  watched(): Iterable<Subscription> {
    return this.#watched.all();
  }

  /** The subscriptions whose guards read something that a commit has changed. */
  restingOn(changes: ChangeSet): Iterable<Subscription> {
    return this.#watched.size === 0 ? NONE : this.#watched.affected(changes);
  }
}
