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
  /** The log's head then. It has been written once the head has moved on. */
  head: number;
}

/** The messages for one hub. It exists only while there are some. */
export interface MessageQueue {
  count: number;
  /** No message has a lower number. */
  from: number;
  /** The only epoch of the receiver that may take them. */
  epoch?: string;
  /** Failed calls in a row. */
  failures?: number;
}

/** What a hub has taken from one epoch of another. */
export interface ReceivedOffset {
  taken: number;
  time: number;
  /** The key of the entry that the last message became. */
  entry?: string;
}

interface Summary {
  made: number;
  waiting: number;
}

// These records hold for one epoch only. No hub's name has a line break.
const SUMMARY = "post:summary";
const QUEUE = "post:line:";
const MESSAGE = "post:message:";
const RECEIVED_OFFSET = "post:mark:";

const MESSAGE_SIZE = 100;
/** How long a receiver's epoch is taken to hold after its line has emptied, which saves asking for it. */
const KNOWN_MS = 10_000;
const MAX_KNOWN = 1000;
const OFFSETS_CHECKED = 3;

/** The messages that other hubs have not yet acknowledged. */
export class Outbox {
  #loaded: Summary | undefined;
  #inherited = 0;
  /** Undefined until the stored lines have been handed out. */
  #opened: string[] | undefined;
  readonly #known = new Map<string, { epoch?: string; until: number }>();

  constructor(private readonly records: Records, private readonly batch: Batch, private readonly log: Log) {}

  get size(): number {
    return this.#summary.waiting;
  }

  /** The last message that was already stored when this was loaded. */
  get inherited(): number {
    return this.size > 0 ? this.#inherited : 0;
  }

  get hasOpened(): boolean {
    return this.size > 0 && this.#opened?.length !== 0;
  }

  /** The hubs whose lines have opened since the last call. At first that is all of them. */
  takeOpened(): string[] {
    const opened = this.#opened ??
      this.records.keys({ ...startingWith(QUEUE), limit: this.size }).map((key) => key.slice(QUEUE.length));
    this.#opened = [];
    return opened;
  }

  queue(hub: string): MessageQueue | undefined {
    return this.records.get(QUEUE + hub);
  }

  changeQueue(hub: string, changes: Partial<MessageQueue>): void {
    this.batch.put(QUEUE + hub, { ...this.queue(hub), ...changes });
  }

  add(hub: string, { name, payload }: Job, time: number): void {
    const number = this.#summary.made + 1;
    const line = this.queue(hub) ?? this.#open(hub, number, time);
    const message: Message = { number, name, payload, time, head: this.log.head.seq };
    this.batch.put(keyOf(hub, number), message, MESSAGE_SIZE + payload.length);
    this.batch.put(QUEUE + hub, { ...line, count: line.count + 1 });
    this.batch.put(SUMMARY, this.#loaded = { made: number, waiting: this.size + 1 });
  }

  /** The oldest messages for a hub, of those that have been written: one, and more up to the limits. */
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

  /** `messages` are the oldest of their line. */
  delete(hub: string, messages: Message[], now: number): void {
    if (messages.length === 0) return;
    const { count, epoch } = this.queue(hub)!;
    for (const { number } of messages) this.batch.put(keyOf(hub, number), undefined);
    this.batch.put(SUMMARY, this.#loaded = { ...this.#summary, waiting: this.size - messages.length });
    const rest: MessageQueue = { count: count - messages.length, from: messages.at(-1)!.number + 1, epoch };
    this.batch.put(QUEUE + hub, rest.count > 0 ? rest : undefined);
    if (this.#known.size >= MAX_KNOWN) this.#known.clear();
    this.#known.set(hub, { epoch, until: now + KNOWN_MS });
  }

  get #summary(): Summary {
    if (this.#loaded) return this.#loaded;
    this.#loaded = this.records.get<Summary>(SUMMARY) ?? { made: 0, waiting: 0 };
    this.#inherited = this.#loaded.made;
    return this.#loaded;
  }

  #open(hub: string, from: number, now: number): MessageQueue {
    const known = this.#known.get(hub);
    this.#opened?.push(hub);
    return { count: 0, from, epoch: known && now < known.until ? known.epoch : undefined };
  }
}

/** How far this hub has got with the messages of each sender, so that it takes none twice. */
export class ReceivedOffsets {
  constructor(private readonly records: Records, private readonly batch: Batch) {}

  get(hub: string, epoch: string): ReceivedOffset | undefined {
    return this.records.get(`${RECEIVED_OFFSET}${epoch}\n${hub}`);
  }

  put(hub: string, epoch: string, mark: ReceivedOffset): void {
    this.batch.put(`${RECEIVED_OFFSET}${epoch}\n${hub}`, mark);
  }

  /** When one of the marks, always the same, was last moved. Undefined if there is none. */
  get firstTime(): number | undefined {
    const [key] = this.records.keys({ ...startingWith(RECEIVED_OFFSET), limit: 1 });
    return key === undefined ? undefined : this.records.get<ReceivedOffset>(key)!.time;
  }

  /** Epochs are random, so looking at the neighbours of each new mark keeps the old ones a small share. */
  sweep(epoch: string, before: number): void {
    const range = {
      from: RECEIVED_OFFSET + epoch,
      to: startingWith(RECEIVED_OFFSET).to,
      limit: OFFSETS_CHECKED,
    };
    for (const key of this.records.keys(range)) {
      if (this.records.get<ReceivedOffset>(key)!.time < before) this.batch.put(key, undefined);
    }
  }
}

function keyOf(hub: string, number: number): string {
  return `${MESSAGE}${hub}\n${sortable(number)}`;
}
