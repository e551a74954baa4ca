import type { WireError } from "../../../protocol/errors.ts";
import { randomId } from "../../../protocol/ids.ts";
import type { JsonObject } from "../../../protocol/json.ts";
import type { User } from "../../app/types.ts";
import type { RecordFilter } from "./database.ts";
import type { Parties } from "./entries.ts";
import { receiptsKey } from "./receipts.ts";
import type { State } from "./state.ts";

export interface SessionRecord {
  id: string;
  user?: User;
  data: JsonObject;
  /** The commit that it began after. It is never sent anything older. */
  since: number;
  /** Its stores and events, each with the commit that the subscription began after. */
  topics: Record<string, number>;
  attempt: number;
  /** Absent while it is online. */
  expires?: number;
  /** Set once the host has disconnected it for good. */
  revoked?: WireError;
}

const PREFIX = "session:";

/** The user is part of the key, so that a guid in another user's hands leads to nothing. */
export function sessionKey(user: User | undefined, guid: string): string {
  return JSON.stringify([user?.id ?? null, guid]);
}

/** The stored sessions, online or not. A record is changed in place and then saved. */
export class Sessions {
  constructor(private readonly state: State) {}

  get(key: string): SessionRecord | undefined {
    return this.state.records.get(PREFIX + key);
  }

  save(key: string, record: SessionRecord): void {
    this.state.put(PREFIX + key, record);
  }

  /** The new session counts as offline until `setOnline`. */
  create(key: string): SessionRecord {
    const record = { id: randomId(8), data: {}, since: this.state.seq, topics: {}, attempt: 0, expires: 0 };
    this.state.count("sessions", 1);
    // An action may have outlived the key's last session.
    if (this.state.records.get(receiptsKey(key))) this.state.put(receiptsKey(key), undefined);
    this.save(key, record);
    return record;
  }

  setOnline(key: string, record: SessionRecord): void {
    record.expires = undefined;
    this.state.count("online", 1);
    this.save(key, record);
  }

  setOffline(key: string, record: SessionRecord): void {
    record.expires = this.state.planExpiry();
    this.state.count("online", -1);
    this.save(key, record);
  }

  /** Only for a session that is offline. */
  delete(key: string): void {
    this.state.count("sessions", -1);
    this.state.put(PREFIX + key, undefined);
    this.state.put(receiptsKey(key), undefined);
  }

  online(): string[] {
    return this.#find("", { lasting: true }, (record) => record.expires === undefined);
  }

  expired(now: number, limit: number): string[] {
    return this.#find("", { expiredBy: now, limit }, (record) => (record.expires ?? Infinity) <= now);
  }

  belongingTo({ sessions, users }: Parties): string[] {
    return [
      ...sessions.flatMap((id) => this.#find("", { containing: id }, (record) => record.id === id)),
      ...users.flatMap((id) => this.#find(`[${JSON.stringify(id)},`, {}, () => true)),
    ];
  }

  #find(start: string, filter: RecordFilter, test: (record: SessionRecord) => boolean): string[] {
    return this.state.records.find<SessionRecord>(PREFIX + start, filter)
      .filter(([, record]) => test(record)).map(([key]) => key);
  }
}
