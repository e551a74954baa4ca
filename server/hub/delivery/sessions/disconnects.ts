import type { DisconnectReason } from "../../../app/types.ts";
import type { Timer } from "../../../common/clock.ts";
import type { Context } from "../../engine/context.ts";
import type { SessionManager } from "../../engine/session_manager.ts";
import { guidOf } from "../../storage/sessions.ts";
import type { LiveSession } from "./live_session.ts";
import type { Roster } from "./roster.ts";

/** A page that is leaving may lose its link before its goodbye arrives, by a request of its own. */
const GOODBYE_MS = 1000;
const REMEMBERED = 1000;

/** A session's way offline once its connection has gone. */
export class Departures {
  /** Sessions whose disconnect hooks wait for a goodbye, by key. */
  readonly #undecided = new Map<string, { session: LiveSession; timer: Timer }>();
  /** The keys of those who left last, by public id, as finding one in storage would take a scan. */
  readonly #recent = new Map<string, string>();

  constructor(
    private readonly context: Context,
    private readonly sessions: SessionManager,
    private readonly roster: Roster,
  ) {}

  get idle(): boolean {
    return this.#undecided.size === 0;
  }

  /** `mayFollowUp` if its client is of a kind that says goodbye by a request. */
  depart(session: LiveSession, reason: DisconnectReason, mayFollowUp: boolean): void {
    if (reason === "replaced" || session.connected) return;
    this.#recent.set(session.id, session.key);
    if (this.#recent.size > REMEMBERED) this.#recent.delete(this.#recent.keys().next().value!);
    if (reason === "network" && mayFollowUp && this.context.definition.hooks.disconnect.length > 0) {
      const timer = this.context.clock.after(GOODBYE_MS, () => this.settle(session.key));
      this.#undecided.set(session.key, { session, timer });
    } else this.#goOffline(session.key, session.id, reason);
    session.resume();
    this.roster.release(session);
  }

  /** Stops waiting for a session's goodbye. */
  settle(key: string, reason: DisconnectReason = "network"): void {
    const undecided = this.#undecided.get(key);
    if (!undecided) return;
    this.#undecided.delete(key);
    undecided.timer.cancel();
    this.#goOffline(key, undecided.session.id, reason);
  }

  settleAll(): void {
    for (const key of this.#undecided.keys()) this.settle(key);
  }

  /** Ends a session as `closed`, whether or not it still has a connection. Returns whether there was one. */
  goodbye(id: string, guid: string): boolean {
    const live = this.roster.byId(id);
    const key = live?.key ?? this.#recent.get(id);
    if (key === undefined || guidOf(key) !== guid) return false;
    const end = (): void => {
      this.settle(key, "closed");
      if (!this.roster.byKey(key)?.connected) this.#goOffline(key, id, "closed");
    };
    if (live?.connection) live.connection.sayGoodbye();
    else if (live) live.queue.whenIdle(end);
    else end();
    return true;
  }

  /** Takes offline the sessions that are stored as online but have no connection. */
  settleOrphans(): void {
    const online = [...this.roster.connections()].length + this.#undecided.size;
    const isOnline = (key: string): boolean =>
      !!this.roster.byKey(key)?.connected || this.#undecided.has(key);
    this.sessions.settleOrphans(online, isOnline);
  }

  #goOffline(key: string, id: string, reason: DisconnectReason): void {
    try {
      this.sessions.goOffline(key, id, reason);
    } catch (error) {
      this.context.report(error, "storage");
    }
  }
}
