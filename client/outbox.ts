import { fromWire, UplinkError } from "../protocol/errors.ts";
import { canonicalKey } from "../protocol/keys.ts";
import type { Dispatch, Outcome } from "../protocol/messages.ts";
import { pack, unpack } from "../protocol/payload.ts";
import type { Endpoint } from "./endpoint.ts";
import type { DispatchOptions } from "./options.ts";
import type { Change } from "./stores.ts";

interface Pending {
  message: Dispatch;
  optimistic: [key: string, change: Change][];
  /** Whether it has ever left, so that it may have run. */
  sent?: boolean;
  settle(error?: UplinkError, result?: unknown): void;
}

export interface OutboxEvents {
  send(frame: string): void;
  /** The optimistic changes to these stores are no longer what they were. */
  onChange(keys: string[]): void;
}

const DEFAULT_TIMEOUT_MS = 600_000;
/** The server has its own, lower limit. This one only keeps the stack from overflowing. */
export const MAX_DEPTH = 1000;

/** Actions from their dispatch to their reply. Each is sent, in order, on every connection until then. */
export class Outbox {
  /** How many may be in flight; 0 while there is no connection. */
  window = 0;
  readonly #endpoint: Endpoint;
  readonly #events: OutboxEvents;
  readonly #pending = new Map<number, Pending>();
  readonly #optimistic = new Set<Pending>();
  /** Sizes by id. One that its caller gave up on stays here until the server is done with it. */
  readonly #inFlight = new Map<number, number>();
  #bytesInFlight = 0;
  #lastId = 0;
  #sentUpTo = 0;
  #acked = 0;

  constructor(endpoint: Endpoint, events: OutboxEvents) {
    this.#endpoint = endpoint;
    this.#events = events;
  }

  get size(): number {
    return this.#pending.size;
  }

  /** No reply is needed up to this id. */
  get acked(): number {
    while (this.#acked < this.#lastId && !this.#pending.has(this.#acked + 1)) this.#acked++;
    return this.#acked;
  }

  add(action: string, given: unknown, options: DispatchOptions = {}): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const { timeout = DEFAULT_TIMEOUT_MS, signal, idempotencyKey: key } = options;
      const aborted = (): UplinkError => new UplinkError("aborted", `"${action}" was aborted`);
      if (signal?.aborted) throw aborted();
      if (this.size >= (this.#endpoint.options.maxPending ?? 10_000)) {
        throw new UplinkError("outbox_full", `${this.size} actions are already pending`);
      }
      const [params, bytes] = pack(given, MAX_DEPTH);
      const optimistic = Object.entries(options.optimistic ?? {})
        .map(([name, change]): [string, Change] => [canonicalKey(name), change!]);
      const keys = optimistic.map(([name]) => name);
      const id = ++this.#lastId;
      const onAbort = (): void => giveUp(pending, aborted());
      const timer = setTimeout(
        () => giveUp(pending, new UplinkError("timeout", `"${action}" got no reply in time`)),
        Math.min(timeout, 2 ** 31 - 1),
      );
      const pending: Pending = {
        message: { type: "dispatch", id, action, key, bytes, params },
        optimistic,
        settle: (error, result) => {
          clearTimeout(timer);
          signal?.removeEventListener("abort", onAbort);
          this.#pending.delete(id);
          this.#optimistic.delete(pending);
          if (error) reject(error);
          else resolve(result);
          this.#events.onChange(keys);
        },
      };
      signal?.addEventListener("abort", onAbort);
      this.#pending.set(id, pending);
      if (keys.length) {
        this.#optimistic.add(pending);
        this.#events.onChange(keys);
      }
      this.pump();
    });
  }

  changesTo(key: string): Change[] {
    return [...this.#optimistic].flatMap(({ optimistic }) => optimistic)
      .filter(([name]) => name === key).map(([, change]) => change);
  }

  reply(id: number, { error, result, bytes }: Outcome): void {
    this.#bytesInFlight -= this.#inFlight.get(id) ?? 0;
    this.#inFlight.delete(id);
    this.#pending.get(id)?.settle(error && fromWire(error), unpack(result, bytes));
  }

  /** Sends as many as the server has room for. */
  pump(): void {
    const limit = this.#endpoint.messageBytes;
    while (
      this.#sentUpTo < this.#lastId && this.#inFlight.size < this.window && this.#bytesInFlight < 2 * limit
    ) {
      const pending = this.#pending.get(++this.#sentUpTo);
      if (!pending) continue;
      const frame = JSON.stringify({ ...pending.message, acked: this.acked });
      const size = new TextEncoder().encode(frame).length;
      if (size > limit) giveUp(pending, new UplinkError("too_large", `The action is over ${limit} bytes`));
      else {
        pending.sent = true;
        this.#inFlight.set(pending.message.id, size);
        this.#bytesInFlight += size;
        this.#events.send(frame);
      }
    }
  }

  /** Holds everything back for the next connection, on which nothing is in flight. */
  rewind(): void {
    this.window = this.#bytesInFlight = 0;
    this.#inFlight.clear();
    this.#sentUpTo = this.acked;
  }

  /** Rejects every action, or only those that have been sent. */
  abandon(reason: UplinkError, onlySent?: boolean): void {
    for (const pending of [...this.#pending.values()]) if (pending.sent || !onlySent) giveUp(pending, reason);
  }
}

function giveUp(pending: Pending, reason: UplinkError): void {
  const unknown = `${reason.message}, but "${pending.message.action}" may have run`;
  pending.settle(
    pending.sent ? new UplinkError("outcome_unknown", unknown, { details: reason.code }) : reason,
  );
}
