import { fromWire, UplinkError } from "../../protocol/errors.ts";
import type { Dispatch, Outcome } from "../../protocol/messages.ts";
import { pack, unpack } from "../../protocol/payload.ts";
import { LONGEST_TIMER_MS, MAX_DEPTH } from "../common/limits.ts";
import type { Connection } from "../connection/connection.ts";
import type { Endpoint } from "../connection/endpoint.ts";
import type { DispatchOptions } from "./dispatch_options.ts";

/** What the outbox lets an action's `Persistence` do. */
export interface QueuedAction {
  giveUp(reason: UplinkError): void;
  /** Sends it after all the others that are pending. Only for an action that has not been sent. */
  moveToBack(): void;
  flush(): void;
}

/** An action's copy outside this client, from where another page may send it. */
export interface Persistence {
  /** Whether an earlier page accepted it, so that `maxPending` must not turn it away. */
  readonly restored: boolean;
  /** While true, neither this action nor any behind it is sent. */
  readonly paused: boolean;
  /** Called once the outbox has accepted the action, before it can be sent. */
  queued(action: QueuedAction): void;
  /** Asked before the action is first sent. With an error, it is given up instead. */
  beforeSending(id: number): UplinkError | undefined;
  /** Whether another page may have sent it, or may yet. */
  isShared(): boolean;
}

export type OutboxOptions = DispatchOptions & { "~persistence"?: Persistence };

interface Pending {
  message: Dispatch;
  persistence?: Persistence;
  waitOffline?: boolean;
  /** How many times it was sent and may have reached the server. */
  sent: number;
  settle(error?: UplinkError, result?: unknown): void;
}

/** Shows an action's optimistic changes. Returns what to call when the action has ended. */
type OnPending = (optimistic: DispatchOptions["optimistic"]) => () => void;

const DEFAULT_TIMEOUT_MS = 600_000;

/** Actions from their dispatch to their reply. Each is sent, in order, on every connection until then. */
export class Outbox {
  /** How many may be in flight; 0 while there is no connection. */
  sendLimit = 0;
  unansweredBytes = 0;
  readonly #endpoint: Endpoint;
  readonly #connection: Connection;
  readonly #onPending: OnPending;
  readonly #pending = new Map<number, Pending>();
  /** Sizes by id. One that its caller gave up on stays here until the server is done with it. */
  readonly #inFlight = new Map<number, number>();
  readonly #timedOut: number[] = [];
  #lastId = 0;
  #sentUpTo = 0;
  #acked = 0;

  constructor(endpoint: Endpoint, connection: Connection, onPending: OnPending) {
    this.#endpoint = endpoint;
    this.#connection = connection;
    this.#onPending = onPending;
  }

  get size(): number {
    return this.#pending.size;
  }

  /** No reply is needed up to this id. */
  get acked(): number {
    while (this.#acked < this.#lastId && !this.#pending.has(this.#acked + 1)) this.#acked++;
    return this.#acked;
  }

  /** The action is sent at the next `flush`. */
  add(action: string, given: unknown, options: OutboxOptions = {}): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const { timeout = DEFAULT_TIMEOUT_MS, signal, idempotencyKey: key, waitOffline } = options;
      const persistence = options["~persistence"];
      const aborted = (): UplinkError => new UplinkError("aborted", `"${action}" was aborted`);
      if (signal?.aborted) throw aborted();
      if (waitOffline === false && this.#connection.state === "waiting") throw offline();
      if (!persistence?.restored && this.size >= (this.#endpoint.options.maxPending ?? 10_000)) {
        throw new UplinkError("outbox_full", `${this.size} actions are already pending`);
      }
      const [params, bytes] = pack(given, MAX_DEPTH);
      const onEnd = this.#onPending(options.optimistic);
      let id = ++this.#lastId;
      const onAbort = (): void => giveUp(pending, aborted());
      const timer = timeout < Infinity
        ? setTimeout(() => this.#timeOut(id), Math.min(timeout, LONGEST_TIMER_MS))
        : undefined;
      const pending: Pending = {
        message: { type: "dispatch", id, action, key, bytes, params },
        persistence,
        waitOffline,
        sent: 0,
        settle: (error, result) => {
          clearTimeout(timer);
          signal?.removeEventListener("abort", onAbort);
          this.#pending.delete(id);
          onEnd();
          if (error) reject(error);
          else resolve(result);
        },
      };
      signal?.addEventListener("abort", onAbort);
      this.#pending.set(id, pending);
      persistence?.queued({
        giveUp: (reason) => giveUp(pending, reason),
        moveToBack: () => {
          if (this.#pending.delete(id)) this.#pending.set(pending.message.id = id = ++this.#lastId, pending);
        },
        flush: () => this.flush(),
      });
    });
  }

  reply(id: number, { error, result, bytes }: Outcome): void {
    const pending = this.#endFlight(id);
    if (!pending) return;
    pending.sent = 0;
    // The server does not remember an error with `retry`, so another page's copy of the action may still run.
    if (error?.retry) giveUp(pending, fromWire(error));
    else pending.settle(error && fromWire(error), unpack(result, bytes));
  }

  /** A proxy refused the frame that is in flight. An earlier frame of the action may still have arrived. */
  tooLarge(id: number, reason: UplinkError): void {
    const pending = this.#endFlight(id);
    if (!pending) return;
    pending.sent--;
    giveUp(pending, reason);
  }

  /** Sends as many as the server has room for. */
  flush(): void {
    const limit = this.#endpoint.messageBytes;
    while (
      this.#sentUpTo < this.#lastId && this.#inFlight.size < this.sendLimit &&
      this.unansweredBytes < 2 * limit
    ) {
      const pending = this.#pending.get(this.#sentUpTo + 1);
      if (pending?.persistence?.paused) return;
      this.#sentUpTo++;
      if (pending) this.#send(pending, limit);
    }
  }

  /** Holds everything back for the next connection, on which nothing is in flight. */
  rewind(): void {
    this.sendLimit = this.unansweredBytes = 0;
    this.#inFlight.clear();
    this.#sentUpTo = this.acked;
  }

  /** The connection was lost, or could not be made. */
  wentOffline(): void {
    this.rejectAll(offline(), ({ waitOffline }) => waitOffline === false);
    this.rewind();
  }

  /** Rejects every action, or only those that `only` picks. */
  rejectAll(reason: UplinkError, only?: (pending: Pending) => boolean): void {
    for (const pending of [...this.#pending.values()]) if (!only || only(pending)) giveUp(pending, reason);
  }

  #send(pending: Pending, limit: number): void {
    const frame = JSON.stringify({ ...pending.message, acked: this.acked });
    const size = new TextEncoder().encode(frame).length;
    if (size > limit) {
      return giveUp(pending, new UplinkError("too_large", `The action is over ${limit} bytes`));
    }
    const refusal = !pending.sent && pending.persistence?.beforeSending(pending.message.id);
    if (refusal) return giveUp(pending, refusal);
    pending.sent++;
    this.#inFlight.set(pending.message.id, size);
    this.unansweredBytes += size;
    this.#connection.send(frame);
  }

  /** Actions that time out together end in one turn, so that the remaining optimistic changes run once. */
  #timeOut(id: number): void {
    if (this.#timedOut.push(id) > 1) return;
    setTimeout(() => {
      for (const due of this.#timedOut.splice(0)) {
        const pending = this.#pending.get(due);
        if (pending) {
          giveUp(pending, new UplinkError("timeout", `"${pending.message.action}" got no reply in time`));
        }
      }
    });
  }

  #endFlight(id: number): Pending | undefined {
    this.unansweredBytes -= this.#inFlight.get(id) ?? 0;
    this.#inFlight.delete(id);
    return this.#pending.get(id);
  }
}

function offline(): UplinkError {
  return new UplinkError("offline", "The client is offline", { retry: true });
}

/** The one place that decides whether an action which got no final answer may have run. */
function giveUp({ message, sent, persistence, settle }: Pending, reason: UplinkError): void {
  if (!sent && !persistence?.isShared()) return settle(reason);
  const text = `${reason.message}, but "${message.action}" may have run`;
  settle(new UplinkError("outcome_unknown", text, { details: reason.code }));
}
