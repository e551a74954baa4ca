import type { Batch } from "../../storage/batch.ts";
import type { Log } from "../../storage/log.ts";
import type { Records } from "../../storage/records.ts";
import { sortable, startingWith } from "../../storage/sorted_keys.ts";
import type { Job } from "./schedule.ts";

/** A job on its way to another hub. */
export interface Message {
  /** Rises through all of one hub's messages, within an epoch. */
  number: number;
  name: string;
  payload: string;
  /** When it was made. */
  time: number;
  /** The log's head at that time. The message is durable once the head has moved on. */
  head: number;
}

/** Sums up the messages for one hub. It exists only while there are some. */
interface MessageQueue {
  count: number;
  /** No message has a lower number. */
  from: number;
  /** The only epoch of the receiver that may take them. */
  epoch?: string;
  /** Failed calls in a row. */
  failures?: number;
}

/** How far a hub has got with the messages from one epoch of another hub. */
interface ReceivedOffset {
  taken: number;
  time: number;
  /** The key of the entry that the last message became. */
  entry?: string;
}

interface Summary {
  made: number;
  waiting: number;
}

// In these stored names "post" is hub messages, a "line" is a queue, and a "mark" is a received offset. No hub's name
// has a line break.
const SUMMARY = "post:summary";
const QUEUE = "post:line:";
const MESSAGE = "post:message:";
const RECEIVED_OFFSET = "post:mark:";

const MESSAGE_SIZE = 100;
/** How long a receiver's epoch is cached after its queue has emptied, which saves asking for it again. */
const EPOCH_CACHE_MS = 10_000;
const MAX_CACHED_EPOCHS = 1000;
const OFFSETS_CHECKED = 3;

/** The messages that other hubs have not yet acknowledged. */
export class Outbox {
  #loaded: Summary | undefined;
  #lastBeforeLoad = 0;
  /** Undefined until `takeNewQueues` has returned the stored queues. */
  #newQueues: string[] | undefined;
  readonly #epochs = new Map<string, { epoch?: string; until: number }>();

  constructor(private readonly records: Records, private readonly batch: Batch, private readonly log: Log) {}

  get size(): number {
    return this.#summary.waiting;
  }

  /** The number of the last message that was stored before this load, and so may have been sent. */
  get lastBeforeLoad(): number {
    return this.size > 0 ? this.#lastBeforeLoad : 0;
  }

  get hasNewQueues(): boolean {
    return this.size > 0 && this.#newQueues?.length !== 0;
  }

  /** The hubs that have got a queue since the last call. The first call returns all that have one. */
  takeNewQueues(): string[] {
    const hubs = this.#newQueues ?? this.records.keysUnder(QUEUE, { limit: this.size });
    this.#newQueues = [];
    return hubs;
  }

  queue(hub: string): MessageQueue | undefined {
    return this.records.get(QUEUE + hub);
  }

  changeQueue(hub: string, changes: Partial<MessageQueue>): void {
    this.batch.put(QUEUE + hub, { ...this.queue(hub), ...changes });
  }

  add(hub: string, { name, payload }: Job, time: number): void {
    const number = this.#summary.made + 1;
    const queue = this.queue(hub) ?? this.#newQueue(hub, number, time);
    const message: Message = { number, name, payload, time, head: this.log.head.seq };
    this.batch.put(keyOf(hub, number), message, MESSAGE_SIZE + payload.length);
    this.batch.put(QUEUE + hub, { ...queue, count: queue.count + 1 });
    this.batch.put(SUMMARY, this.#loaded = { made: number, waiting: this.size + 1 });
  }

  /** A hub's oldest durable messages, up to the limits. One message may exceed the size. */
  oldest(hub: string, most: { count: number; size: number }): Message[] {
    const { from, count } = this.queue(hub)!;
    const range = { from: keyOf(hub, from), to: startingWith(`${MESSAGE}${hub}\n`).to };
    const messages: Message[] = [];
    let size = 0;
    for (const key of this.records.keys({ ...range, limit: Math.min(count, most.count) })) {
      const message = this.records.get<Message>(key)!;
      if (message.head >= this.log.head.seq) break;
      messages.push(message);
      if ((size += message.payload.length) >= most.size) break;
    }
    return messages;
  }

  /** `messages` must be the oldest in their queue. */
  delete(hub: string, messages: Message[], now: number): void {
    if (messages.length === 0) return;
    const { count, epoch } = this.queue(hub)!;
    for (const { number } of messages) this.batch.put(keyOf(hub, number), undefined);
    this.batch.put(SUMMARY, this.#loaded = { ...this.#summary, waiting: this.size - messages.length });
    const rest: MessageQueue = { count: count - messages.length, from: messages.at(-1)!.number + 1, epoch };
    this.batch.put(QUEUE + hub, rest.count > 0 ? rest : undefined);
    if (this.#epochs.size >= MAX_CACHED_EPOCHS) this.#epochs.clear();
    this.#epochs.set(hub, { epoch, until: now + EPOCH_CACHE_MS });
  }

  get #summary(): Summary {
    if (this.#loaded) return this.#loaded;
    this.#loaded = this.records.get<Summary>(SUMMARY) ?? { made: 0, waiting: 0 };
    this.#lastBeforeLoad = this.#loaded.made;
    return this.#loaded;
  }

  #newQueue(hub: string, from: number, now: number): MessageQueue {
    const cached = this.#epochs.get(hub);
    this.#newQueues?.push(hub);
    return { count: 0, from, epoch: cached && now < cached.until ? cached.epoch : undefined };
  }
}

/** Keeps a hub from taking any message twice. */
export class ReceivedOffsets {
  constructor(private readonly records: Records, private readonly batch: Batch) {}

  get(hub: string, epoch: string): ReceivedOffset | undefined {
    return this.records.get(`${RECEIVED_OFFSET}${epoch}\n${hub}`);
  }

  put(hub: string, epoch: string, offset: ReceivedOffset): void {
    this.batch.put(`${RECEIVED_OFFSET}${epoch}\n${hub}`, offset);
  }

  /** When the offset with the first key last advanced. Undefined if there is none. */
  get firstTime(): number | undefined {
    const [key] = this.records.keys({ ...startingWith(RECEIVED_OFFSET), limit: 1 });
    return key === undefined ? undefined : this.records.get<ReceivedOffset>(key)!.time;
  }

  /** Deletes the expired ones among a few offsets from `epoch` on. Epochs are random, so this samples at random. */
  deleteStale(epoch: string, before: number): void {
    const range = { ...startingWith(RECEIVED_OFFSET), from: RECEIVED_OFFSET + epoch, limit: OFFSETS_CHECKED };
    for (const key of this.records.keys(range)) {
      if (this.records.get<ReceivedOffset>(key)!.time < before) this.batch.put(key, undefined);
    }
  }
}

function keyOf(hub: string, number: number): string {
  return `${MESSAGE}${hub}\n${sortable(number)}`;
}
