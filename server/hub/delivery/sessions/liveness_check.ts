import { retryable } from "../../../common/errors.ts";
import type { AlarmJob } from "../../engine/alarm_jobs.ts";
import type { Context } from "../../engine/context.ts";
import type { FlushScheduler } from "../../engine/group_commit.ts";
import type { Connection } from "./connection.ts";
import type { Disconnects } from "./disconnects.ts";
import type { LiveSessions } from "./live_session.ts";

/** A client is asked to renew this long before its user expires, or halfway there if that is later. */
const RENEW_AHEAD_MS = 30_000;
/** Each round looks at every connection. */
const MIN_GAP_MS = 50;
const RETRY_MS = 10_000;
/** The leases between checks in a hub that hibernates, if no hook or presence would notice a lost client. */
const IDLE_LEASES = 7.5;

/** Finds silent clients and expired users. It runs by the alarm, so that a hub can sleep. */
export class LivenessCheck implements AlarmJob {
  #dueAt = Infinity;
  /** False after a wake, which loses `#dueAt`. The next alarm then runs a round, whenever it comes. */
  #planned = false;

  constructor(
    private readonly context: Context,
    private readonly batches: FlushScheduler,
    private readonly liveSessions: LiveSessions,
    private readonly disconnects: Disconnects,
  ) {}

  dueAt(): number {
    return this.#dueAt;
  }

  /** Plans a round in time for a connection's lease and its user's expiry. */
  add(connection: Connection): void {
    const left = this.#untilExpiry(connection);
    this.#plan(Math.min(this.#interval(connection), Math.max(left - RENEW_AHEAD_MS, left / 2)));
  }

  /** After a failed write, which may have been taking a session offline. */
  retry(): void {
    this.#dueAt = Math.min(this.#dueAt, this.context.clock.steady() + RETRY_MS);
  }

  run(): void {
    const now = this.context.clock.steady();
    if (this.#planned && now < this.#dueAt - MIN_GAP_MS) return;
    this.#planned = true;
    this.#dueAt = Infinity;
    for (const connection of [...this.liveSessions.connections()]) this.#check(connection, now);
    this.disconnects.disconnectOrphans();
  }

  /** A client that is silent for a third of the lease is sent a mark, and has another third to answer. */
  #check(connection: Connection, now: number): void {
    if (!connection.checkExpiry()) return;
    const { clock, limits } = this.context;
    const { lease, link, writer } = connection;
    const third = limits.leaseMs / 3;
    // A ping that a bridge or another tab sent says nothing about this client.
    const pingedAt = !writer.channel && !link.id && link.socket.lastPing?.();
    if (pingedAt) lease.heard(now - (clock.now() - pingedAt));
    if (lease.challengedAt !== undefined) {
      const untilTimeout = lease.challengedAt + third - now;
      if (untilTimeout <= 0) return connection.close(retryable("timeout", "The client fell silent"));
      if (this.#interval(connection) === third) this.#plan(untilTimeout);
    } else if (lease.silentFor(now) >= third) {
      lease.challenge(now);
      writer.sendMark();
    }

    const left = this.#untilExpiry(connection);
    if (left > RENEW_AHEAD_MS) return this.add(connection);
    if (lease.askToRenew()) connection.tell({ type: "renew" });
    this.#plan(Math.min(left, third));
  }

  #untilExpiry({ user }: Connection): number {
    return (user?.expiresAt ?? Infinity) - this.context.clock.now();
  }

  #interval({ presence }: Connection): number {
    const { hibernates, definition, limits } = this.context;
    const noticed = definition.hooks.disconnect.length > 0 || !!presence?.size;
    return hibernates && !noticed ? IDLE_LEASES * limits.leaseMs : limits.leaseMs / 3;
  }

  #plan(delay: number): void {
    const time = this.context.clock.steady() + Math.max(delay, MIN_GAP_MS);
    if (time >= this.#dueAt) return;
    this.#dueAt = time;
    this.batches.requestFlush();
  }
}
