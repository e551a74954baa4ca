import type { Limits } from "../../app/limits.ts";
import type { Sql } from "../host.ts";
import { Database } from "./database.ts";
import { encodeEntry, type EventHeader } from "./entries.ts";
import { Log, type LoggedEvent } from "./log.ts";
import { addReceipt } from "./receipts.ts";
import { Records } from "./records.ts";
import { recover } from "./recover.ts";
import { Sessions } from "./sessions.ts";
import { Stores, type StoreUpdate, type StoreValue, type Write } from "./stores.ts";

/** What would otherwise take a scan to find out. */
interface Tally {
  stores: number;
  sessions: number;
  online: number;
  /** When to look for expired records next, and when the last of them expires. */
  nextExpiry?: number;
  lastExpiry?: number;
}

/** What an idempotency key came to. */
export interface ResultRecord {
  fingerprint: string;
  /** The members of a reply, as JSON without its braces. */
  outcome: string;
  expires: number;
}

/** The part of a durable batch that clients are to hear of. */
export interface Written {
  /** The cursor before it. */
  from: number;
  updates: StoreUpdate[];
  events: LoggedEvent[];
}

const TALLY = "tally";
const RESULT = "result:";
const EXPIRE_AT_ONCE = 2000;

/**
 * All that a hub keeps. Changes show here at once and reach the disk with the next `write`, so nothing
 * read from here may leave before that. If the write fails, the hub throws this object away.
 */
export class State {
  readonly epoch: string;
  readonly records: Records;
  readonly stores: Stores;
  readonly sessions: Sessions = new Sessions(this);
  readonly log: Log;
  /** The last commit, written or not. */
  seq: number;
  /** Roughly how much the next `write` has to write. */
  batchSize = 0;
  #lines: string[] = [];
  #events: LoggedEvent[] = [];
  readonly #touched = new Set<string>();

  constructor(sql: Sql, private readonly limits: Limits) {
    const database = new Database(sql);
    this.epoch = database.epoch;
    this.records = new Records(database);
    this.stores = new Stores(this.records);
    this.log = new Log(database, this.records, limits);
    recover(this, database);
    this.seq = this.log.head.seq;
  }

  get tally(): Tally {
    return this.records.get<Tally>(TALLY) ?? { stores: 0, sessions: 0, online: 0 };
  }

  count(what: "stores" | "sessions" | "online", change: number): void {
    if (change !== 0) this.put(TALLY, { ...this.tally, [what]: this.tally[what] + change });
  }

  /** Changes a small record. It is logged whole, once per batch. */
  put(key: string, record: object | undefined): void {
    this.records.set(key, record, 0);
    this.#touched.add(key);
  }

  writeStore(key: string, before: StoreValue, write: Write): void {
    this.count("stores", Number(!write.deleted) - Number(before.written));
    this.batchSize += this.stores.write(key, before, write, this.seq);
  }

  addEvent(header: Omit<EventHeader, "type" | "seq">, body: string): void {
    const event: LoggedEvent = { header: { type: "event", seq: this.seq, ...header }, body };
    this.#events.push(event);
    this.#addLine(encodeEntry(event.header, body));
  }

  addReceipt(session: string, id: number, acked: number, reply: string): void {
    addReceipt(this.records, session, id, acked, reply);
    this.#addLine(encodeEntry({ type: "receipt", session, id, acked }, reply));
  }

  getResult(key: string): ResultRecord | undefined {
    return this.records.get(RESULT + key);
  }

  putResult(key: string, fingerprint: string, outcome: string): void {
    this.put(RESULT + key, { fingerprint, outcome, expires: this.planExpiry() } satisfies ResultRecord);
    this.batchSize += outcome.length;
  }

  /** When a record that starts to age now will expire. */
  planExpiry(): number {
    const expires = Date.now() + this.limits.sessionMs;
    const { nextExpiry = expires, lastExpiry = 0 } = this.tally;
    this.put(TALLY, { ...this.tally, nextExpiry, lastExpiry: Math.max(lastExpiry, expires) });
    return expires;
  }

  /** Deletes expired sessions and results. Looking takes a scan, so it is done four times in their life. */
  expire(now: number, inUse: (session: string) => boolean): void {
    const sessions = this.sessions.expired(now, EXPIRE_AT_ONCE).filter((key) => !inUse(key));
    const results = this.records.find<ResultRecord>(RESULT, { expiredBy: now, limit: EXPIRE_AT_ONCE })
      .filter(([, result]) => result.expires <= now);
    for (const key of sessions) this.sessions.delete(key);
    for (const [key] of results) this.put(RESULT + key, undefined);
    const more = sessions.length + results.length >= EXPIRE_AT_ONCE;
    const later = this.tally.lastExpiry! > now ? now + this.limits.sessionMs / 4 : undefined;
    this.put(TALLY, { ...this.tally, nextExpiry: more ? now : later });
  }

  /** Makes every change since the last call durable, as one row. */
  write(): Written | undefined {
    const from = this.log.head.seq;
    const [lines, events] = [this.#lines, this.#events];
    const updates = this.stores.seal(lines);
    for (const key of this.#touched) {
      const record = this.records.get<object>(key);
      const body = record ? JSON.stringify(record) : "";
      this.records.set(key, record, body.length);
      lines.push(encodeEntry({ type: "record", key }, body));
    }
    if (lines.length === 0) return;
    this.#lines = [];
    this.#events = [];
    this.#touched.clear();
    this.batchSize = 0;
    if (this.seq === from) this.seq++;
    this.log.append(this.seq, lines.join("\n"), updates.length + events.length > 0);
    return { from, updates, events };
  }

  #addLine(line: string): void {
    this.#lines.push(line);
    this.batchSize += line.length;
  }
}
