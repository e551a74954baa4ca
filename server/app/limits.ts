import { badDefinition, badRequest } from "../common/errors.ts";

const KiB = 1024;
const MiB = 1024 * KiB;
const SECOND = 1000;
const MINUTE = 60 * SECOND;

/** Every limit and timing. docs/security.md has them in one table, with their error codes. */
export interface Limits {
  /** A frame from a client, or a request's body. Default 1 MiB. */
  messageBytes: number;
  /** Nesting of any value. Default 64. */
  depth: number;
  /** A store's value, an action's result or an event, as JSON. Default 4 MiB. */
  storeBytes: number;
  /** The value of a list's item, as JSON. Default 1 MiB. */
  itemBytes: number;
  /** Items in one window or range of a list. Default 10,000. */
  rangeItems: number;
  /** The size of the items in one window or range. Default 8 MiB. */
  rangeBytes: number;
  /** Items in all the windows of one session. Default 50,000, or five times a raised `rangeItems`. */
  subscribedItems: number;
  /** The size of those items. Default 32 MiB, or four times a raised `rangeBytes`. */
  subscribedBytes: number;
  /** A key, an item's id, or the name of an event or action. Default 1 KiB. */
  keyBytes: number;
  /** A presence value, as JSON. Default 1 KiB. */
  presenceBytes: number;
  /** Stores, events and presences of one session. Default 1,000. */
  subscriptions: number;
  /** Actions of one session. The same number again may wait in a queue. Default 1,000. */
  actionsPerSecond: number;
  /** Other messages of one connection. Default 5,000. */
  messagesPerSecond: number;
  /** Connections to one hub. Default 20,000. */
  connections: number;
  /** Followers' requests that one hub holds. Each counts once more for each 32 KiB of its value. Default 10,000. */
  followers: number;
  /** Sessions that one hub retains. Default 100,000. */
  sessions: number;
  /** The send limit: what may be on its way to one client before sending pauses. Default 1 MiB. */
  windowBytes: number;
  /** Frames in one SSE stream on Cloudflare, before it is renewed. Each 8 KiB adds one. Default 20,000. */
  streamFrames: number;
  /** From connecting to having passed `authenticate`. Default 10 seconds. */
  handshakeMs: number;
  /** In an action's `prepare`. Default 30 seconds. */
  prepareMs: number;
  /** Between a client's pings. Default 25 seconds. */
  heartbeatMs: number;
  /** A client that vanishes is dropped within this time. Default 2 minutes. */
  leaseMs: number;
  /** A member stays in a presence this long after losing its connection. Default 5 seconds. */
  lingerMs: number;
  /** Missed events can be replayed for this long. Default 10 minutes. */
  retentionMs: number;
  /** Missed events are dropped sooner once this much has been logged after them. Default 16 MiB. */
  retentionBytes: number;
  /** An absent session, or an idempotency key, is kept this long. Default 24 hours. */
  sessionMs: number;
  /** Entries in one hub's schedule. Default 1,000,000. */
  scheduled: number;
  /** Failed entries that one hub keeps. A sender with this many failed messages is held back. Default 1,000. */
  failedEntries: number;
  /** A failed entry is kept this long, unless it is a message. Default 7 days. */
  failedMs: number;
  /** Tasks that run in one hub at a time. The others are queued. Default 16. */
  tasks: number;
  /** Tasks that run at a time in all the hubs of a process. It does not apply on Cloudflare. Default 1,000. */
  processTasks: number;
  /** Dispatches of one task that have no answer yet. Default 10,000. */
  taskDispatches: number;
  /** Messages of one hub that other hubs have not yet taken. Default 100,000. */
  outgoing: number;
  /** The longest wait before an entry or a message is first retried. It then doubles. Default 1 second. */
  retryMs: number;
  /** Heap for all the hubs of one isolate or process. Default 32 MiB, and a quarter of the heap's limit on Deno. */
  memoryBytes: number;
  /** What a hub's exports keep of records that are overwritten before they are read. Default 16 MiB. */
  exportBytes: number;
  /** An export's reader, or an import's source, may stall this long. Default 1 minute. */
  transferMs: number;
}

const DEFAULTS: Limits = {
  messageBytes: MiB,
  depth: 64,
  storeBytes: 4 * MiB,
  itemBytes: MiB,
  rangeItems: 10_000,
  rangeBytes: 8 * MiB,
  subscribedItems: 50_000,
  subscribedBytes: 32 * MiB,
  keyBytes: KiB,
  presenceBytes: KiB,
  subscriptions: 1000,
  actionsPerSecond: 1000,
  messagesPerSecond: 5000,
  connections: 20_000,
  followers: 10_000,
  sessions: 100_000,
  windowBytes: MiB,
  streamFrames: 20_000,
  handshakeMs: 10 * SECOND,
  prepareMs: 30 * SECOND,
  heartbeatMs: 25 * SECOND,
  leaseMs: 2 * MINUTE,
  lingerMs: 5 * SECOND,
  retentionMs: 10 * MINUTE,
  retentionBytes: 16 * MiB,
  sessionMs: 24 * 60 * MINUTE,
  scheduled: 1_000_000,
  failedEntries: 1000,
  failedMs: 7 * 24 * 60 * MINUTE,
  tasks: 16,
  processTasks: 1000,
  taskDispatches: 10_000,
  outgoing: 100_000,
  retryMs: SECOND,
  memoryBytes: 32 * MiB,
  exportBytes: 16 * MiB,
  transferMs: MINUTE,
};

export function resolveLimits(chosen: Partial<Limits> = {}): Limits {
  const limits = { ...DEFAULTS };
  for (const [name, value] of Object.entries(chosen)) {
    if (!Object.hasOwn(DEFAULTS, name)) {
      const names = Object.keys(DEFAULTS).join(", ");
      throw badDefinition(`There is no limit "${name}". Use one of: ${names}`);
    }
    if (value === undefined) continue;
    if (!Number.isSafeInteger(value) || value < 1) {
      throw badDefinition(`limits.${name} is ${value}. Make it a whole number above 0`);
    }
    limits[name as keyof Limits] = value;
  }
  // A total follows the limit for one of its parts, so that raising that limit is enough.
  limits.subscribedItems = chosen.subscribedItems ?? Math.max(limits.subscribedItems, 5 * limits.rangeItems);
  limits.subscribedBytes = chosen.subscribedBytes ?? Math.max(limits.subscribedBytes, 4 * limits.rangeBytes);
  limits.processTasks = chosen.processTasks ?? Math.max(limits.processTasks, limits.tasks);
  return limits;
}

/** The most hubs or entries that one call lists. */
export const MAX_PAGE = 1000;

export function checkPageLimit(limit: number): number {
  if (Number.isInteger(limit) && limit >= 1 && limit <= MAX_PAGE) return limit;
  throw badRequest(
    `The limit is ${limit}. Make it a whole number from 1 to ${MAX_PAGE}, and go on with "after"`,
  );
}
