import { backOff } from "../../protocol/back_off.ts";
import { fromWire, UplinkError, type WireError } from "../../protocol/errors.ts";
import type { FeedReply } from "../../protocol/feed.ts";
import type { Json } from "../../protocol/json.ts";
import { canonicalKey } from "../../protocol/keys.ts";
import { applyPatch, share } from "../../protocol/patch.ts";
import type { Immutable, Key, KeyIn, Shaped, Untyped, ValueAt } from "../../protocol/shape.ts";
import { checkOptions } from "../common/check_options.ts";
import { safely } from "../common/emitter.ts";
import { CACHED_MS, DOWNLOAD_TIMEOUT_MS, FIRST_URL_MS, POSITIONS_KEPT, REPLY_TIMEOUT_MS } from "./timing.ts";

/** Where to follow. As a `FollowSource<typeof app>` it gives keys and values their types. */
export interface FollowSource<A extends Shaped = Untyped> {
  /** Where the routes are mounted, or the same address on a cache in front of them. */
  url: string | URL;
  /** `"default"` if left out. */
  hub?: string;
  /** Told of each failure that will be retried. */
  onRetry?(error: UplinkError): void;
  /** Carries the app's types. It has no value. */
  readonly "~app"?: A;
  /** Takes the network's place in the test kit, and aborts when the test is closed. */
  readonly "~test"?: { fetch(url: string, init: RequestInit): Promise<Response>; signal: AbortSignal };
}

/**
 * Calls `listener` with the value, frozen, and again when it has changed. Returns a function that stops it.
 * Failures are retried. Only a refusal ends it, and goes to `onError` or else to the console.
 *
 * ```ts
 * const stop = follow({ url: "https://live.example.com/uplink" }, "/score", console.log);
 * ```
 */
export function follow<A extends Shaped = Untyped, K extends KeyIn<A, "stores"> = KeyIn<A, "stores">>(
  source: FollowSource<A>,
  key: Key<A, "stores", K>,
  listener: (value: Immutable<ValueAt<A, "stores", K>>) => void,
  onError: (error: UplinkError) => void = console.error,
): () => void {
  checkOptions(source, { hub: "string", onRetry: "function" });
  checkOptions({ listener, onError }, { listener: "function", onError: "function" });
  const address = addressOf(source, key);
  const test = source["~test"];
  let position = "";
  let earlier: string[] = [];
  let value: Json | undefined;
  let failures = 0;
  let stopped = false;
  let request: AbortController;
  /** The request's deadline, or the next retry. */
  let timer: ReturnType<typeof setTimeout> | undefined;

  const after = (ms: number, task: () => void): void => {
    clearTimeout(timer);
    if (!stopped) timer = setTimeout(task, ms);
  };

  const abort = (): void => request.abort();

  const stop = (): void => {
    stopped = true;
    clearTimeout(timer);
    abort();
  };

  const fail = (error: UplinkError): void => {
    if (stopped) return;
    if (!error.retry) {
      stop();
      return safely(onError, error);
    }
    // The jitter is wide, as all followers fail at the same moment.
    after(backOff(++failures, 500, 5000, 0.5, 1.5), poll);
    if (source.onRetry) safely(source.onRetry, error);
  };

  const poll = async (): Promise<void> => {
    request = new AbortController();
    const before = value;
    try {
      after(REPLY_TIMEOUT_MS, abort);
      const url = address + (position || `&t=${Math.floor(Date.now() / FIRST_URL_MS)}`);
      // No header and no cookie, which would cost a preflight or bypass the cache.
      const response = await (test?.fetch ?? fetch)(url, { signal: request.signal, credentials: "omit" });
      after(DOWNLOAD_TIMEOUT_MS, abort);
      const reply: FeedReply & { error?: WireError } = await response.json();
      const { error } = reply;
      if (error?.code) return fail(fromWire({ ...error, retry: !isFinal(error, response.status) }));
      // A reply to any other position could move the follower back to an older value.
      if (reply.after !== position) throw "the reply is to another URL. A cache must key on the query";
      value = reply.diff ? applyPatch(value!, reply.diff) : share(value, reply.value);
      earlier = [...earlier.slice(-POSITIONS_KEPT), position];
      position = reply.next;
    } catch (cause) {
      return fail(new UplinkError("network", `Cannot follow "${key}": ${cause}`, { retry: true }));
    }
    failures = 0;
    if (!stopped && value !== before) safely(listener, value as Parameters<typeof listener>[0]);
    // Asking for an earlier position at once would get its cached reply again, and loop.
    if (earlier.includes(position)) after(CACHED_MS, poll);
    else if (!stopped) poll();
  };

  test?.signal.addEventListener("abort", stop);
  poll();
  return stop;
}

/** The URL, up to where the position goes. */
function addressOf({ url: base, hub = "default" }: Pick<FollowSource, "url" | "hub">, key: string): string {
  const url = new URL(`${base}`, globalThis.location?.href);
  url.searchParams.set("hub", hub);
  const path = canonicalKey(key).replace(/[^/%]+/g, encodeURIComponent);
  // On the text, as React Native's URL can set neither its path nor its hash.
  return url.href.replace(/\/?(\?[^#]*).*/, `/_follow${path}$1&after=`);
}

/** Any other error, such as a cache's own in JSON, may be temporary. */
function isFinal({ code, retry }: WireError, status: number): boolean {
  return code === "bad_definition" || !retry && [400, 401, 403, 404, 413, 414].includes(status);
}
