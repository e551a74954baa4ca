import { retryable } from "../../../common/errors.ts";
import type { AlarmJob } from "../../engine/alarm_jobs.ts";
import type { Context } from "../../engine/context.ts";
import type { Turns } from "../../engine/group_commit.ts";
import type { Connection } from "./connection.ts";
import type { Departures } from "./disconnects.ts";
import type { Roster } from "./roster.ts";

/** A client is asked to renew this long before its user expires, or halfway there if that is later. */
const RENEW_AHEAD_MS = 30_000;
/** Each round looks at every connection. */
const MIN_GAP_MS = 50;
const RETRY_MS = 10_000;
/** How many leases a hub that hibernates lets pass while nothing waits on a silent client. */
const RESTING_LEASES = 7.5;

/** Finds the clients that have fallen silent or run out. It goes by the alarm, so that a hub can sleep. */
export class LivenessCheck implements AlarmJob {
  #dueAt = Infinity;
  /** False after a wake, when the alarm that was set for the next round is all that is left of it. */
  #planned = false;

  constructor(
    private readonly context: Context,
    private readonly turns: Turns,
    private readonly roster: Roster,
    private readonly departures: Departures,
  ) {}

  dueAt(): number {
    return this.#dueAt;
  }

  /** Sees to it that a connection's lease and its user's expiry are looked at in time. */
  add(connection: Connection): void {
    const left = this.#left(connection);
    this.#plan(Math.min(this.#interval(connection), Math.max(left - RENEW_AHEAD_MS, left / 2)));
  }

  /** A write that failed may have been that of a session's going offline. */
  retry(): void {
    this.#dueAt = Math.min(this.#dueAt, this.context.clock.steady() + RETRY_MS);
  }

  run(): void {
    const now = this.context.clock.steady();
    if (this.#planned && now < this.#dueAt - MIN_GAP_MS) return;
    this.#planned = true;
    this.#dueAt = Infinity;
    for (const connection of [...this.roster.connections()]) this.#check(connection, now);
    this.departures.settleOrphans();
  }

  /** A third of the lease in silence earns a challenge, and another third without an answer ends it. */
  #check(connection: Connection, now: number): void {
    if (!connection.checkExpiry()) return;
    const { clock, limits } = this.context;
    const { lease, link, outlet } = connection;
    const third = limits.leaseMs / 3;
    // A ping that a bridge or another tab sent says nothing about this client.
    const pingedAt = !outlet.channel && !link.id && link.socket.lastPing?.();
    if (pingedAt) lease.heard(now - (clock.now() - pingedAt));
    if (lease.challengedAt !== undefined) {
      const patience = lease.challengedAt + third - now;
      if (patience <= 0) {
        return connection.close(retryable("timeout", "The client fell silent"));
      }
      if (this.#interval(connection) === third) this.#plan(patience);
    } else if (lease.silentFor(now) >= third) {
      lease.challenge(now);
      outlet.sendMark();
    }

    const left = this.#left(connection);
    if (left > RENEW_AHEAD_MS) return this.add(connection);
    if (lease.askToRenew()) connection.tell({ type: "renew" });
    this.#plan(Math.min(left, third));
  }

  #left({ user }: Connection): number {
    return (user?.expiresAt ?? Infinity) - this.context.clock.now();
  }

  #interval({ presence }: Connection): number {
    const { hibernates, definition, limits } = this.context;
    const missed = definition.hooks.disconnect.length > 0 || !!presence?.size;
    return hibernates && !missed ? RESTING_LEASES * limits.leaseMs : limits.leaseMs / 3;
  }

  #plan(delay: number): void {
    const time = this.context.clock.steady() + Math.max(delay, MIN_GAP_MS);
    if (time >= this.#dueAt) return;
    this.#dueAt = time;
    this.turns.requestFlush();
  }
}
