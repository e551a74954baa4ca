import { UplinkError } from "../../protocol/errors.ts";
import type { Connection } from "./connections/connection.ts";
import { settleOrphans } from "./connections/lifecycle.ts";
import { atMessage } from "./delivery/topics.ts";
import type { Hub } from "./hub.ts";

/** A client is asked to renew this long before its user expires, or halfway there if that is later. */
const RENEW_AHEAD_MS = 30_000;
const MIN_SWEEP_GAP_MS = 50;
const RETRY_MS = 10_000;

/** All that happens by the clock. It runs from the host's one alarm, so no timer keeps an object awake. */
export class Upkeep {
  #wakeAt = Infinity;
  #storageRetryAt = 0;

  constructor(private readonly hub: Hub) {}

  /** Sees to it that a connection's lease and its user's expiry are looked at in time. */
  watch(connection: Connection): void {
    const now = Date.now();
    const left = (connection.user?.expiresAt ?? Infinity) - now;
    this.#plan(now + Math.min(this.hub.limits.leaseMs / 3, Math.max(left - RENEW_AHEAD_MS, left / 2)));
  }

  sweep(): void {
    const { hub } = this;
    const now = Date.now();
    this.#wakeAt = Infinity;
    try {
      for (const connection of [...hub.roster.connections()]) this.#check(connection, now);
      settleOrphans(hub);
      if ((hub.state.tally.nextExpiry ?? Infinity) <= now) {
        hub.state.expire(now, (key) => !!hub.roster.byKey(key));
      }
    } catch (error) {
      hub.report(error, "storage");
      this.#plan(now + RETRY_MS);
    }
    hub.batch.flush();
  }

  /** Runs while the state equals what is on disk, as a checkpoint needs. */
  afterFlush(): void {
    const { hub } = this;
    const state = hub.loadedState;
    if (!state) return;
    const now = Date.now();
    try {
      if (now >= this.#storageRetryAt) {
        state.log.checkpointIfWorthwhile();
        if (state.log.retain(now)) this.#announce(state.log.head.seq);
      }
    } catch (error) {
      // The log still has everything, so the hub goes on.
      hub.report(error, "storage");
      this.#storageRetryAt = now + RETRY_MS;
    }
    state.records.shrink();
    this.#plan(Math.max(this.#storageRetryAt, Math.min(state.log.dueAt, state.tally.nextExpiry ?? Infinity)));
  }

  #announce(cursor: number): void {
    for (const connection of this.hub.roster.connections()) {
      // A client that lacks the full protocol may take any frame for news.
      if (connection.backlog || connection.flow.full || !connection.flow.acknowledges) continue;
      connection.send(atMessage(cursor));
    }
  }

  /** A third of the lease in silence earns a challenge, and another third without an answer ends it. */
  #check(connection: Connection, now: number): void {
    if (!connection.checkExpiry(now)) return;
    const third = this.hub.limits.leaseMs / 3;
    // A ping that a bridge or another tab sent says nothing about this client.
    const direct = !connection.channel && !connection.link.id;
    const heardAt = Math.max(connection.heardAt, direct && connection.link.socket.lastPing?.() || 0);
    if (connection.challengedAt !== undefined && heardAt < connection.challengedAt) {
      if (now - connection.challengedAt >= third) {
        return connection.close(new UplinkError("timeout", "The client fell silent", { retry: true }));
      }
      this.#plan(connection.challengedAt + third);
    } else if (now - heardAt >= third) {
      connection.challengedAt = now;
      connection.sendMark();
    }

    const expiresAt = connection.user?.expiresAt ?? Infinity;
    if (expiresAt - now > RENEW_AHEAD_MS) return this.watch(connection);
    if (!connection.renewal) {
      connection.renewal = "asked";
      connection.tell({ type: "renew" });
    }
    this.#plan(Math.min(expiresAt, now + third));
  }

  #plan(time: number): void {
    if (time >= this.#wakeAt) return;
    time = Math.ceil(Math.max(time, Date.now() + MIN_SWEEP_GAP_MS));
    if (time < this.#wakeAt) this.hub.host.wakeAt(this.#wakeAt = time);
  }
}
