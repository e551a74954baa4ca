import type { UplinkError } from "../../protocol/errors.ts";
import { safely } from "../common/emitter.ts";
import type { Retention } from "../common/hooks.ts";

export type OnError = (error: UplinkError) => void;

export interface Subscriber {
  onValue(value: unknown): void;
  onError: OnError;
}

/** One subscription at the server. A name that is released and taken again gets a new one. */
interface Subscription {
  /** The number of its request. The subscription is live once the server's answers have reached that number. */
  sub: number;
  readonly subscribers: Set<Subscriber>;
}

/** Higher than any answer. */
const UNREQUESTED = Infinity;

/** The subscribers of each key, who share one subscription at the server. */
export class Subscriptions {
  readonly #byKey = new Map<string, Subscription>();
  readonly #onWanted: (key: string) => void;
  readonly #onReleased: (key: string) => void;
  readonly #retention: Retention[];
  #lastAnswered = 0;

  /** `onWanted` hears that a key has to be asked for, and `onReleased` that its last subscriber has gone. */
  constructor(onWanted: (key: string) => void, onReleased: (key: string) => void, retention: Retention[]) {
    this.#onWanted = onWanted;
    this.#onReleased = onReleased;
    this.#retention = retention;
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

  /** Subscribes to a key, or subscribes again. The subscription stays until a subscriber has come and gone. */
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
        if (!this.#retention.some((one) => one.keeps?.(key))) this.release(key);
      });
    };
  }

  /** Ends a subscription that has no subscriber. */
  release(key: string): void {
    this.#byKey.delete(key);
    this.#onReleased(key);
  }

  /** Sends a request for each key that needs one, under a number that the server's answer will have. */
  requestWanted(nextSub: () => number, send: (key: string, sub: number) => void): void {
    for (const [key, subscription] of this.#byKey) {
      if (subscription.sub === UNREQUESTED) send(key, subscription.sub = nextSub());
    }
  }

  /** The server has answered the requests up to this one. */
  answered(sub: number): void {
    if (sub > this.#lastAnswered) this.#lastAnswered = sub;
  }

  /** The keys for a handshake. Nothing older arrives on the new link, so they need no answer. */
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
    if (this.#retention.some((one) => one.retries(key, error))) return void this.want(key);
    const subscription = this.#byKey.get(key);
    this.#byKey.delete(key);
    subscription?.subscribers.forEach((subscriber) => safely(subscriber.onError, error));
  }
}
