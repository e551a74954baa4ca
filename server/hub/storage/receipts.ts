import type { Records } from "./records.ts";

/** What a session's actions came to, kept until its client has seen the replies. */
interface ReceiptsRecord {
  /** No action up to this id may run again. */
  lastId: number;
  size: number;
  replies: [id: number, reply: string][];
}

const PREFIX = "receipts:";

// Twice what a client may have in flight. They only bind a client that never acknowledges.
const MAX_REPLIES = 1000;
export const MAX_RECEIPTS_SIZE = 8 * 1024 * 1024;

export function receiptsKey(session: string): string {
  return PREFIX + session;
}

export function readReceipts(records: Records, session: string): ReceiptsRecord {
  return records.get<ReceiptsRecord>(PREFIX + session) ?? { lastId: 0, size: 0, replies: [] };
}

export function addReceipt(
  records: Records,
  session: string,
  id: number,
  acked: number,
  reply: string,
): void {
  const record = readReceipts(records, session);
  const { replies } = record;
  const tooMany = (): boolean =>
    replies.length >= MAX_REPLIES || record.size + reply.length > MAX_RECEIPTS_SIZE;
  while (replies.length > 0 && (replies[0][0] <= acked || tooMany())) {
    record.size -= replies.shift()![1].length;
  }
  replies.push([id, reply]);
  record.lastId = id;
  record.size += reply.length;
  records.set(PREFIX + session, record, record.size);
}
