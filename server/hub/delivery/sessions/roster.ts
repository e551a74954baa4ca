import { MultiMap } from "../../../common/multi_map.ts";
import type { Parties } from "../../storage/log_entries.ts";
import type { SessionRecord } from "../../storage/sessions.ts";
import type { Connection } from "./connection.ts";
import { LiveSession, type Registry } from "./live_session.ts";

/** The live sessions, by key, by public id and by user. */
export class Roster implements Registry {
  readonly #byKey = new Map<string, LiveSession>();
  readonly #byId = new Map<string, LiveSession>();
  readonly #byUser = new MultiMap<string, LiveSession>();

  constructor(readonly queueFor: Registry["queueFor"]) {}

  get size(): number {
    return this.#byKey.size;
  }

  byKey(key: string): LiveSession | undefined {
    return this.#byKey.get(key);
  }

  byId(id: string): LiveSession | undefined {
    return this.#byId.get(id);
  }

  sessions(): Iterable<LiveSession> {
    return this.#byKey.values();
  }

  *connections(): Iterable<Connection> {
    for (const { connection } of this.#byKey.values()) if (connection) yield connection;
  }

  connectionsOf({ sessions, users }: Parties): Set<Connection> {
    const found = [
      ...sessions.map((id) => this.#byId.get(id)),
      ...users.flatMap((id) => [...this.#byUser.get(id) ?? []]),
    ];
    return new Set(found.flatMap((session) => session?.connection ?? []));
  }

  attach(connection: Connection, key: string, record: SessionRecord): LiveSession {
    let session = this.#byKey.get(key);
    if (session?.id !== record.id) {
      // The key's last session has ended, and what it left undone must not run in this one.
      if (session) {
        session.queue.clear();
        this.#remove(session);
      }
      session = new LiveSession(this, key, record);
      this.#byKey.set(key, session);
      this.#byId.set(session.id, session);
      if (session.userId !== undefined) this.#byUser.add(session.userId, session);
    }
    session.attach(connection);
    connection.identify(session, record.user);
    return session;
  }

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
