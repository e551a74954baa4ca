import { MultiMap } from "../../../common/multi_map.ts";
import type { ActionQueue, QueueSession } from "../../engine/queue.ts";
import type { RecipientIds } from "../../storage/log_entries.ts";
import type { SessionRecord } from "../../storage/sessions.ts";
import type { AdmittedConnection, Connection } from "./connection.ts";

/** A session that has a connection, or actions still to finish. */
export class LiveSession implements QueueSession {
  readonly id: string;
  readonly since: number;
  readonly userId: string | undefined;
  #connection: AdmittedConnection | undefined;
  #queue: ActionQueue | undefined;

  constructor(private readonly sessions: LiveSessions, readonly key: string, record: SessionRecord) {
    this.id = record.id;
    this.since = record.since;
    this.userId = record.user?.id;
  }

  get connection(): AdmittedConnection | undefined {
    return this.#connection?.open ? this.#connection : undefined;
  }

  get connected(): boolean {
    return this.connection !== undefined;
  }

  /** Made on first use: most sessions never dispatch. */
  get queue(): ActionQueue {
    return this.#queue ??= this.sessions.queueFor(this);
  }

  get busy(): boolean {
    return this.#queue !== undefined && !this.#queue.idle;
  }

  get lastId(): number {
    return this.#queue?.lastId ?? 0;
  }

  attach(connection: AdmittedConnection): void {
    this.#connection = connection;
  }

  /** Its actions may have been waiting for its client to read. */
  resume(): void {
    this.#queue?.advance();
  }

  idle(): void {
    this.sessions.release(this);
  }
}

/** The live sessions, by key, by public id and by user. */
export class LiveSessions {
  readonly #byKey = new Map<string, LiveSession>();
  readonly #byId = new Map<string, LiveSession>();
  readonly #byUser = new MultiMap<string, LiveSession>();

  constructor(readonly queueFor: (session: QueueSession) => ActionQueue) {}

  get size(): number {
    return this.#byKey.size;
  }

  byKey(key: string): LiveSession | undefined {
    return this.#byKey.get(key);
  }

  byId(id: string): LiveSession | undefined {
    return this.#byId.get(id);
  }

  busyQueues(): ActionQueue[] {
    return [...this.#byKey.values()].filter(({ busy }) => busy).map(({ queue }) => queue);
  }

  *connections(): Iterable<AdmittedConnection> {
    for (const { connection } of this.#byKey.values()) if (connection) yield connection;
  }

  connectionsOf({ sessions, users }: RecipientIds): Set<AdmittedConnection> {
    const found = [
      ...sessions.map((id) => this.#byId.get(id)),
      ...users.flatMap((id) => [...this.#byUser.get(id) ?? []]),
    ];
    return new Set(found.flatMap((session) => session?.connection ?? []));
  }

  attach(connection: Connection, key: string, record: SessionRecord): AdmittedConnection {
    let session = this.#byKey.get(key);
    if (session?.id !== record.id) {
      // The previous session of this key has ended, and its waiting actions must not run in the new one.
      if (session) {
        session.queue.clear();
        this.#remove(session);
      }
      session = new LiveSession(this, key, record);
      this.#byKey.set(key, session);
      this.#byId.set(session.id, session);
      if (session.userId !== undefined) this.#byUser.add(session.userId, session);
    }
    connection.identify(session, record.user);
    session.attach(connection);
    return connection;
  }

  /** Forgets a session, unless it has a connection or actions to finish. */
  release(session: LiveSession): void {
    if (!session.connected && !session.busy) this.#remove(session);
  }

  #remove(session: LiveSession): void {
    if (this.#byKey.get(session.key) !== session) return;
    this.#byKey.delete(session.key);
    this.#byId.delete(session.id);
    if (session.userId !== undefined) this.#byUser.delete(session.userId, session);
  }
}
