import type { UplinkError } from "../../protocol/errors.ts";
import { safely } from "../common/emitter.ts";

export type OnError = (error: UplinkError) => void;

export interface Subscriber {
  onValue(value: unknown): void;
  onError: OnError;
}

/** One subscription at the server. A name that is released and taken again gets a new one. */
interface Subscription {
  /** The number of the request for it. It is live once the answers have reached that. */
  sub: number;
  readonly subscribers: Set<Subscriber>;
}

/** Lets a cache keep subscriptions that have no subscriber. */
export interface Retention {
  /** Asked when a key's last subscriber has gone. True keeps the subscription until `release`. */
  keeps(key: string): boolean;
  /** Asked when a key is refused. True asks the server again, and its subscribers hear nothing. */
  retries(key: string, error: UplinkError): boolean;
}

/** Higher than any answer. */
const UNREQUESTED = Infinity;

/** The subscribers of each key, who share one subscription at the server. */
export class Subscriptions {
  declare retention?: Retention;
  readonly #byKey = new Map<string, Subscription>();
  readonly #onWanted: (key: string) => void;
  readonly #onReleased: (key: string) => void;
  #lastAnswered = 0;

  /** `onWanted` hears that a key has to be asked for, and `onReleased` that its last subscriber has gone. */
  constructor(onWanted: (key: string) => void, onReleased: (key: string) => void) {
    this.#onWanted = onWanted;
    this.#onReleased = onReleased;
  }

  keys(): string[] {
    return [...this.#byKey.keys()];
  }

  /** What arrives under a key that is not live belongs to an earlier subscription. */
  isLive(key: string): boolean {
    return (this.#byKey.get(key)?.sub ?? UNREQUESTED) <= this.#lastAnswered;
  }

  hasSubscribers(key: string): boolean {
    return !!this.#byKey.get(key)?.subscribers.size;
  }

  /** Subscribes to a key, anew if it already is. It stays until a subscriber has come and gone. */
  want(key: string): Subscription {
    const subscription = this.#byKey.get(key) ?? { sub: UNREQUESTED, subscribers: new Set() };
    subscription.sub = UNREQUESTED;
    this.#byKey.set(key, subscription);
    this.#onWanted(key);
    return subscription;
  }

  /** Returns its undo. */
  add(key: string, subscriber: Subscriber): () => void {
    const subscription = this.#byKey.get(key) ?? this.want(key);
    const { subscribers } = subscription;
    subscribers.add(subscriber);
    return () => {
      subscribers.delete(subscriber);
      // A component that remounts in the same turn costs no round trip.
      queueMicrotask(() => {
        if (subscribers.size || this.#byKey.get(key) !== subscription) return;
        if (!this.retention?.keeps(key)) this.release(key);
      });
    };
  }

  /** Ends a subscription that has no subscriber. */
  release(key: string): void {
    this.#byKey.delete(key);
    this.#onReleased(key);
  }

  /** Has `request` ask for each key that is wanted, and return the number that its answer will have. */
  requestWanted(request: (key: string) => number): void {
    for (const [key, subscription] of this.#byKey) {
      if (subscription.sub === UNREQUESTED) subscription.sub = request(key);
    }
  }

  /** The server has answered the requests up to this one. */
  answered(sub: number): void {
    if (sub > this.#lastAnswered) this.#lastAnswered = sub;
  }

  /** The keys for a handshake. Nothing older arrives on its line, so they need no answer. */
  resume(): string[] {
    for (const subscription of this.#byKey.values()) subscription.sub = 0;
    return this.keys();
  }

  /** `read` is asked anew for each subscriber, as an earlier one may have changed the value. */
  notify(key: string, read: () => unknown): void {
    const subscribers = this.#byKey.get(key)?.subscribers;
    for (const one of [...subscribers ?? []]) {
      if (subscribers!.has(one)) safely(one.onValue, read());
    }
  }

  fail(key: string, error: UplinkError): void {
    if (this.retention?.retries(key, error)) return void this.want(key);
    const subscription = this.#byKey.get(key);
    this.#byKey.delete(key);
    subscription?.subscribers.forEach((subscriber) => safely(subscriber.onError, error));
  }
}
