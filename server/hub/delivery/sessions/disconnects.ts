import type { DisconnectReason } from "../../../app/types.ts";
import type { Timer } from "../../../common/clock.ts";
import type { Context } from "../../engine/context.ts";
import type { SessionManager } from "../../engine/session_manager.ts";
import { guidOf } from "../../storage/sessions.ts";
import type { LiveSession, LiveSessions } from "./live_session.ts";

/** A closing page says goodbye by a separate request, which may arrive after its link has broken. */
const GOODBYE_MS = 1000;
const MAX_RECENT = 1000;

/** Takes a session offline once its connection has gone. */
export class Disconnects {
  /** Sessions whose disconnect hooks wait for a goodbye, by key. */
  readonly #waiting = new Map<string, { session: LiveSession; timer: Timer }>();
  /** The keys of recently disconnected sessions, by public id, as finding one in storage takes a scan. */
  readonly #recent = new Map<string, string>();

  constructor(
    private readonly context: Context,
    private readonly sessions: SessionManager,
    private readonly liveSessions: LiveSessions,
  ) {}

  get idle(): boolean {
    return this.#waiting.size === 0;
  }

  /** `maySayGoodbye` is true for a client that can say goodbye by a separate request. */
  add(session: LiveSession, reason: DisconnectReason, maySayGoodbye: boolean): void {
    if (reason === "replaced" || session.connected) return;
    this.#recent.set(session.id, session.key);
    if (this.#recent.size > MAX_RECENT) this.#recent.delete(this.#recent.keys().next().value!);
    if (reason === "network" && maySayGoodbye && this.context.definition.hooks.disconnect.length > 0) {
      const timer = this.context.clock.after(GOODBYE_MS, () => this.stopWaiting(session.key));
      this.#waiting.set(session.key, { session, timer });
    } else this.#goOffline(session.key, session.id, reason);
    session.resume();
    this.liveSessions.release(session);
  }

  /** Stops waiting for a session's goodbye. */
  stopWaiting(key: string, reason: DisconnectReason = "network"): void {
    const waiting = this.#waiting.get(key);
    if (!waiting) return;
    this.#waiting.delete(key);
    waiting.timer.cancel();
    this.#goOffline(key, waiting.session.id, reason);
  }

  stopWaitingForAll(): void {
    for (const key of this.#waiting.keys()) this.stopWaiting(key);
  }

  /** Ends a session as `closed`, whether or not it still has a connection. Returns whether it was found. */
  goodbye(id: string, guid: string): boolean {
    const live = this.liveSessions.byId(id);
    const key = live?.key ?? this.#recent.get(id);
    if (key === undefined || guidOf(key) !== guid) return false;
    const end = (): void => {
      this.stopWaiting(key, "closed");
      if (!this.liveSessions.byKey(key)?.connected) this.#goOffline(key, id, "closed");
    };
    if (live?.connection) live.connection.sayGoodbye();
    else if (live) live.queue.whenIdle(end);
    else end();
    return true;
  }

  /** Takes offline the sessions that are stored as online but have no connection. */
  disconnectOrphans(): void {
    const online = [...this.liveSessions.connections()].length + this.#waiting.size;
    const isOnline = (key: string): boolean =>
      !!this.liveSessions.byKey(key)?.connected || this.#waiting.has(key);
    this.sessions.disconnectOrphans(online, isOnline);
  }

  #goOffline(key: string, id: string, reason: DisconnectReason): void {
    this.context.isolate(() => this.sessions.goOffline(key, id, reason), "storage");
  }
}
