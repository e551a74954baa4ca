import { UplinkError, type WireError } from "../../../protocol/errors.ts";
import { randomId } from "../../../protocol/ids.ts";
import { share } from "../../../protocol/patch.ts";
import { refusePromise } from "../../app/schema.ts";
import type { ConnectReason, DisconnectReason, Transaction, User } from "../../app/types.ts";
import { retryable } from "../../common/errors.ts";
import type { RecipientIds } from "../storage/log_entries.ts";
import type { ReceiptsRecord } from "../storage/receipts.ts";
import type { SessionRecord, Sessions } from "../storage/sessions.ts";
import type { Context } from "./context.ts";
import type { StateView } from "./group_commit.ts";
import type { Transactions } from "./transaction.ts";

/** Changes stored sessions, and runs the app's hooks when one comes online or goes offline. */
export class SessionManager {
  constructor(
    private readonly context: Context,
    private readonly batches: StateView<"sessions" | "receipts" | "counters" | "log" | "destroyed">,
    private readonly transactions: Transactions,
  ) {}

  get #sessions(): Sessions {
    return this.batches.state.sessions;
  }

  get(key: string): SessionRecord | undefined {
    return this.#sessions.get(key);
  }

  receipts(key: string): Readonly<ReceiptsRecord> {
    return this.batches.state.receipts.of(key);
  }

  /** The key's session, or a new one. Throws if it is revoked, or if a later `attempt` has had it. */
  open(key: string, attempt: number | undefined): { record: SessionRecord; known: boolean } {
    const { clock, limits } = this.context;
    const record = this.get(key);
    if (record && (record.expires ?? Infinity) > clock.steady()) {
      if (record.revoked) throw new UplinkError(record.revoked.code, record.revoked.message);
      if ((attempt ?? Infinity) >= record.attempt) return { record, known: true };
      throw retryable("replaced", "A newer connection has had the session");
    }
    if (record) this.#sessions.delete(key);
    if (this.batches.state.counters.counts.sessions < limits.sessions) {
      return { record: this.#sessions.create(key), known: false };
    }
    throw retryable("too_many_sessions", `The hub retains ${limits.sessions} sessions`);
  }

  /** For a new connection, or for renewed credentials. */
  identify(key: string, user: User | undefined, attempt?: number): void {
    this.#sessions.set(key, "user", user);
    if (attempt !== undefined) this.#sessions.set(key, "attempt", attempt);
  }

  setTopic(key: string, topic: string, since: number | undefined): void {
    this.#sessions.setTopic(key, topic, since);
  }

  /** A guard has ended an event subscription. The client is told with this batch, and never by a replay. */
  noteCutOff(key: string): void {
    this.#sessions.set(key, "cutOff", this.batches.state.log.head.seq + 1);
  }

  /** Does nothing if the session is online already, as when one connection replaces another. */
  comeOnline(key: string, reason: ConnectReason): void {
    if (this.get(key)?.expires === undefined) return;
    this.#sessions.setOnline(key);
    this.#runHooks("connect", key, reason);
  }

  /** A `closed` session is deleted. Recovery does not rely on this having been called. */
  goOffline(key: string, id: string, reason: DisconnectReason): void {
    const record = this.get(key);
    if (record?.id !== id) return;
    if (record.expires === undefined) {
      this.#sessions.setOffline(key, Math.ceil(this.context.clock.steady() + this.context.limits.sessionMs));
      this.#runHooks("disconnect", key, reason);
    }
    if (reason === "closed") this.#sessions.delete(key);
  }

  /** Takes offline the sessions that a restart has left stored as online. */
  disconnectOrphans(online: number, isOnline: (key: string) => boolean): void {
    if (this.batches.state.counters.counts.online <= online) return;
    for (const key of this.#sessions.online()) {
      if (!isOnline(key)) this.goOffline(key, this.get(key)!.id, "restart");
    }
  }

  /** Refuses these sessions from now on, and returns their keys. */
  revoke(ids: RecipientIds, error: WireError): string[] {
    const keys = this.#sessions.belongingTo(ids);
    for (const key of keys) this.#sessions.set(key, "revoked", error);
    return keys;
  }

  #runHooks(kind: "connect" | "disconnect", key: string, reason: string): void {
    for (const hook of this.context.definition.hooks[kind]) {
      if (this.batches.state.destroyed) return;
      const caller = { user: share(undefined, this.get(key)!.user), session: key, actionId: randomId() };
      const run = (tx: Transaction): void =>
        refusePromise(hook(tx, reason), `The ${kind} hook`, "Start I/O without returning it");
      this.context.isolate(() => this.transactions.run(caller, run), `the ${kind} hook`);
    }
  }
}
