/**
 * A store as a Svelte store or an async iterable.
 *
 * @module
 */
import type { UplinkError } from "../protocol/errors.ts";
import type { Key, KeyIn, Shaped } from "../protocol/shape.ts";
import { isRefusal } from "./core/session.ts";
import type { StoreValue, Uplink } from "./core/uplink.ts";

/** One store, in the two shapes that other libraries take. */
export interface StoreStream<Value> extends AsyncIterable<Value> {
  /** Svelte's store contract. The value is undefined until it has loaded, and after a refusal. */
  subscribe(run: (value: Value | undefined) => void): () => void;
}

/**
 * Follows a store. A loop that is slower than the changes gets the latest value, not a backlog.
 * It throws if the subscription is refused, and ends when the client is closed.
 *
 * ```ts
 * for await (const ping of watch(client, "/ping")) console.log(ping.counter);
 * ```
 */
export function watch<A extends Shaped, K extends KeyIn<A, "stores">>(
  client: Uplink<A>,
  key: Key<A, "stores", K>,
): StoreStream<StoreValue<A, K>> {
  return {
    subscribe(run) {
      if (client.get(key) === undefined) run(undefined);
      return client.subscribeTo<K>(key, run, (error) => {
        run(undefined);
        client["~session"].report(error);
      });
    },

    async *[Symbol.asyncIterator]() {
      let unseen: StoreValue<A, K>[] = [];
      let failure: UplinkError | undefined;
      let wake = (): void => {};
      const onValue = (value: StoreValue<A, K>): void => {
        unseen = [value];
        wake();
      };
      const onError = (error: UplinkError): void => {
        failure = error;
        if (isRefusal(error)) unseen = [];
        wake();
      };
      const stops = [client.subscribeTo<K>(key, onValue, onError), client.on("close", () => wake())];
      try {
        while (true) {
          if (unseen.length > 0) yield unseen.pop()!;
          else if (failure && failure.code !== "closed") throw failure;
          else if (client.state === "closed") return;
          else await new Promise<void>((resolve) => wake = resolve);
        }
      } finally {
        stops.forEach((stop) => stop());
      }
    },
  };
}
