import type { Limits } from "../../app/limits.ts";
import type { Batch } from "./batch.ts";
import { encodeEntry } from "./log_entries.ts";
import type { Records } from "./records.ts";

/** The replies to a session's actions, kept until its client has seen them. */
export interface ReceiptsRecord {
  /** No action up to this id may run again. */
  lastId: number;
  size: number;
  replies: [id: number, reply: string][];
}

const PREFIX = "receipts:";

/** Twice what a client may have in flight, so only a client that never acknowledges reaches it. */
export const MAX_REPLIES = 1000;

/**
 * A session's actions wait once `windowBytes` of replies are unread on the link, in its queue, or in the batch.
 * So no more than this can be unread, and older replies have arrived.
 */
export function maxReceiptsSize({ windowBytes, storeBytes }: Limits): number {
  return 3 * (windowBytes + storeBytes);
}

export class Receipts {
  constructor(
    private readonly records: Records,
    private readonly batch: Batch,
    private readonly limits: Limits,
  ) {}

  of(session: string): ReceiptsRecord {
    return this.records.get<ReceiptsRecord>(PREFIX + session) ?? { lastId: 0, size: 0, replies: [] };
  }

  add(session: string, id: number, acked: number, reply: string): void {
    this.apply(session, id, acked, reply);
    this.batch.add(encodeEntry({ type: "receipt", session, id, acked }, reply));
  }

  /** `add` without the logging, for what is in the log already. */
  apply(session: string, id: number, acked: number, reply: string): void {
    const record = this.of(session);
    const { replies } = record;
    const room = maxReceiptsSize(this.limits) - reply.length;
    while (
      replies.length > 0 && (replies[0][0] <= acked || replies.length >= MAX_REPLIES || record.size > room)
    ) {
      record.size -= replies.shift()![1].length;
    }
    replies.push([id, reply]);
    record.lastId = id;
    record.size += reply.length;
    this.records.set(PREFIX + session, record, record.size + 16 * replies.length);
  }

  delete(session: string): void {
    if (this.records.get(PREFIX + session)) this.batch.put(PREFIX + session, undefined);
  }
}
