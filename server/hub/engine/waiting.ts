import { toJson } from "../../../protocol/json.ts";
import { weigh, weighText } from "../storage/memory.ts";

/** How many messages of the largest size may wait. Clients keep less than half of this in flight. */
const WAITING_MESSAGES = 8;
/** The most heap that parsing makes of one character, for a message that cannot be weighed. */
const WORST_DENSITY = 32;
/** Deeper than any action may be. */
const MAX_DEPTH = 1000;
const MESSAGE_OVERHEAD = 200;

/** The most heap that the waiting messages of one link, or of one session, may take. */
export function maxWaitingWeight(messageBytes: number): number {
  return WAITING_MESSAGES * weighText(messageBytes);
}

/** A message that waits for its turn. */
export interface Parked<Message> {
  readonly weight: number;
  /** Ends the wait. It is called once, also for a message that is given up. */
  release(): void;
  read(): Message;
}

/**
 * The heap that one link's messages take, over all its channels, while they wait. Parsed JSON can weigh twenty
 * times its text. So a message is parked as text, and only a limited weight of parsed ones is in use at a time.
 */
export class WaitingMessages {
  #parked = 0;
  #inUse = 0;
  #whenFree: (() => void)[] | undefined;

  constructor(private readonly limit: number) {}

  /** Whether no more messages should be put to use for now. */
  get busy(): boolean {
    return this.#inUse > this.limit;
  }

  /** Returns nothing if too much is waiting. `frameLength` is that of the frame that the message came in. */
  park<Message>(message: Message, frameLength: number): Parked<Message> | undefined {
    if (this.#parked > this.limit) return;
    const text = toText(message);
    const weight = MESSAGE_OVERHEAD +
      (text ? weighText(text.length) : WORST_DENSITY * (textLength(message) ?? frameLength));
    this.#parked += weight;
    return { weight, release: this.#releaser(weight), read: text ? parser(text) : keeper(message) };
  }

  /** Counts a message, and one copy of it, until `work` has settled. */
  useDuring(work: Promise<unknown>, message: unknown, frameLength: number): void {
    const weight = 2 * weighParsed(message, frameLength);
    this.#inUse += weight;
    const release = (): void => {
      this.#inUse -= weight;
      if (!this.busy) this.#whenFree?.splice(0).forEach((resolve) => resolve());
    };
    work.then(release, release);
  }

  /** Resolves once the link is no longer `busy`. */
  free(): Promise<void> {
    return new Promise((resolve) => (this.#whenFree ??= []).push(resolve));
  }

  #releaser(weight: number): () => void {
    return () => void (this.#parked -= weight);
  }
}

// Each closure is made in a function of its own. Closures that are made together would all keep the parsed message.
function parser<Message>(text: string): () => Message {
  return () => JSON.parse(text);
}

function keeper<Message>(message: Message): () => Message {
  return () => message;
}

/** Nothing for a message that text would change, as with a number that is too large. It is refused in its turn. */
function toText(message: unknown): string | undefined {
  try {
    return JSON.stringify(toJson(message, MAX_DEPTH));
  } catch {
    return undefined;
  }
}

/** Nothing for a message that is too deep to be written. */
function textLength(message: unknown): number | undefined {
  try {
    return JSON.stringify(message).length;
  } catch {
    return undefined;
  }
}

function weighParsed(message: unknown, frameLength: number): number {
  try {
    return weigh(message);
  } catch {
    return WORST_DENSITY * frameLength;
  }
}
