import type { WireError } from "../../../protocol/errors.ts";
import { randomId } from "../../../protocol/ids.ts";
import type { JsonObject } from "../../../protocol/json.ts";
import type { User } from "../../app/types.ts";
import type { Batch } from "./batch.ts";
import type { Counters } from "./counters.ts";
import type { RecordQuery } from "./database.ts";
import type { RecipientIds } from "./log_entries.ts";
import type { Receipts } from "./receipts.ts";
import type { Records } from "./records.ts";
import { startingWith } from "./sorted_keys.ts";

export interface SessionRecord {
  readonly id: string;
  readonly user?: User;
  readonly data: JsonObject;
  /** The commit that it began after. It is never sent anything older. */
  readonly since: number;
  /** Its subscriptions, each with the commit that it began after. */
  readonly topics: Readonly<Record<string, number>>;
  readonly attempt: number;
  /** A client with a lower cursor may not know that a guard has ended one of its event subscriptions. */
  readonly cutOff?: number;
  /** Absent while it is online. */
  readonly expires?: number;
  /** Set once server code has disconnected it for good. */
  readonly revoked?: WireError;
}

export const SESSION = "session:";

/** The user is part of the key, so that another user who learns the guid cannot use the session. */
export function sessionKey(user: User | undefined, guid: string): string {
  return JSON.stringify([user?.id ?? null, guid]);
}

export function guidOf(key: string): string {
  return JSON.parse(key)[1];
}

export class Sessions {
  constructor(
    private readonly records: Records,
    private readonly batch: Batch,
    private readonly counters: Counters,
    private readonly receipts: Receipts,
  ) {}

  get(key: string): SessionRecord | undefined {
    return this.records.get(SESSION + key);
  }

  /** The new session counts as offline until `setOnline`. */
  create(key: string): SessionRecord {
    const record = { id: randomId(8), data: {}, since: this.batch.seq, topics: {}, attempt: 0, expires: 0 };
    this.counters.count("sessions", 1);
    // An action may have written a receipt after the last session with this key ended.
    this.receipts.delete(key);
    this.batch.put(SESSION + key, record);
    return record;
  }

  /** Logs only the member, as a session may have a thousand topics. */
  set<Name extends keyof SessionRecord>(key: string, name: Name, value: SessionRecord[Name]): void {
    this.batch.putMember(SESSION + key, [name], value);
  }

  /** Undefined ends the subscription. */
  setTopic(key: string, topic: string, since: number | undefined): void {
    this.batch.putMember(SESSION + key, ["topics", topic], since);
  }

  setOnline(key: string): void {
    this.counters.count("online", 1);
    this.set(key, "expires", undefined);
  }

  setOffline(key: string, expires: number): void {
    this.counters.count("online", -1);
    this.counters.noteExpiry(expires);
    this.set(key, "expires", expires);
  }

  /** Only for a session that is offline. */
  delete(key: string): void {
    this.counters.count("sessions", -1);
    this.batch.put(SESSION + key, undefined);
    this.receipts.delete(key);
  }

  online(): string[] {
    return this.records.keysUnder(SESSION, { lasting: true });
  }

  /** In order, starting at `from`. */
  expired(now: number, from: string, limit: number): string[] {
    return this.records.keysUnder(SESSION, { from: SESSION + from, expiredBy: now, limit });
  }

  belongingTo({ sessions, users }: RecipientIds): string[] {
    const find = (query: Partial<RecordQuery>): string[] => this.records.keysUnder(SESSION, query);
    return [
      ...sessions.flatMap((id) => find({ containing: id }).filter((key) => this.get(key)!.id === id)),
      ...users.flatMap((id) => find(startingWith(`${SESSION}[${JSON.stringify(id)},`))),
    ];
  }
}
