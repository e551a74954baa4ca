import type { UplinkError } from "../protocol/errors.ts";
import { canonicalKey } from "../protocol/keys.ts";
import { safely } from "./emitter.ts";

export type OnError = (error: UplinkError) => void;

export interface Subscriber {
  onValue(value: unknown): void;
  onError: OnError;
}

/** The subscribers of each key, who share one subscription at the server. */
export class Subscriptions {
  readonly #byKey = new Map<string, Set<Subscriber>>();
  readonly #onChange: (key: string, wanted: boolean) => void;

  /** `onChange` hears of a key's first subscriber, and that its last has gone. */
  constructor(onChange: (key: string, wanted: boolean) => void) {
    this.#onChange = onChange;
  }

  keys(): string[] {
    return [...this.#byKey.keys()];
  }

  /** Returns its undo. */
  add(name: string, subscriber: Subscriber): () => void {
    let key: string;
    try {
      key = canonicalKey(name);
    } catch (error) {
      queueMicrotask(() => safely(subscriber.onError, error as UplinkError));
      return () => {};
    }
    const subscribers = this.#byKey.get(key) ?? new Set();
    if (!this.#byKey.has(key)) this.#onChange(key, true);
    this.#byKey.set(key, subscribers.add(subscriber));
    return () => {
      subscribers.delete(subscriber);
      // A component that remounts in the same turn costs no round trip.
      queueMicrotask(() => {
        if (subscribers.size || this.#byKey.get(key) !== subscribers) return;
        this.#byKey.delete(key);
        this.#onChange(key, false);
      });
    };
  }

  /** `read` is asked anew for each subscriber, as an earlier one may have changed the value. */
  notify(key: string, read: () => unknown): void {
    const subscribers = this.#byKey.get(key);
    for (const one of [...subscribers ?? []]) if (subscribers!.has(one)) safely(one.onValue, read());
  }

  fail(key: string, error: UplinkError): void {
    const subscribers = this.#byKey.get(key);
    this.#byKey.delete(key);
    subscribers?.forEach((subscriber) => safely(subscriber.onError, error));
  }
}
