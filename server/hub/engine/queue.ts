import { toWire, UplinkError } from "../../../protocol/errors.ts";
import type { Dispatch } from "../../../protocol/messages.ts";
import type { User } from "../../app/types.ts";
import { retryable } from "../../common/errors.ts";
import { TokenBucket } from "../../common/token_bucket.ts";
import { MAX_REPLIES } from "../storage/receipts.ts";
import type { Ready } from "./action_call.ts";
import type { Context } from "./context.ts";
import type { FlushScheduler, StateView } from "./group_commit.ts";
import type { Idempotency } from "./idempotency.ts";
import { maxWaitingWeight, type Parked, type WaitingMessages } from "./waiting.ts";

/** The session whose actions a queue runs, with or without a connection. */
export interface QueueSession {
  readonly key: string;
  readonly id: string;
  readonly connection: QueueConnection | undefined;
  /** Every accepted action has been answered. */
  idle(): void;
}

interface QueueConnection {
  /** Whether its client can take more replies. If not, the queue is advanced once it can. */
  hasRoom(): boolean;
  reply(text: string): void;
  closeAfterReplies(error: UplinkError): void;
  fail(error: unknown): void;
}

/** Where an action came from. */
interface Sender {
  readonly user: User | undefined;
  /** Those of its link. */
  readonly waiting: WaitingMessages;
}

/** An action that has not committed. */
interface Pending extends Sender {
  readonly id: number;
  readonly frameLength: number;
  /** It has one of these until it starts. */
  dispatch: Dispatch | undefined;
  parked: Parked<Dispatch> | undefined;
}

type Reply = [id: number, reply: string];

/** Runs one session's actions: in order, rate-limited, and each once. It outlives a connection. */
export class ActionQueue {
  #pending: Pending[] = [];
  /** A session outlives its links, so it has a limit of its own. */
  #parkedWeight = 0;
  /** The highest id accepted. The receipts lag behind it while actions wait or prepare. */
  #lastId = 0;
  #paused = false;
  /** The length of the replies that wait for their batch. */
  #unwritten = 0;
  #whenIdle: (() => void)[] = [];
  /** Error replies from a failed write, which could not be stored. They are stored with the next receipt. */
  #rejected: Reply[] = [];
  readonly #tokens: TokenBucket;

  constructor(
    private readonly context: Context,
    private readonly batches: StateView<
      "batch" | "receipts",
      keyof FlushScheduler | "writable" | "full" | "nextBatch"
    >,
    private readonly actions: Idempotency,
    private readonly session: QueueSession,
  ) {
    this.#tokens = new TokenBucket(context.limits.actionsPerSecond);
  }

  get idle(): boolean {
    return this.#pending.length === 0 && this.#unwritten === 0;
  }

  get lastId(): number {
    return Math.max(this.#lastId, this.batches.state.receipts.of(this.session.key).lastId);
  }

  /** Returns whether the action is new and was accepted. */
  add(dispatch: Dispatch, frameLength: number, { user, waiting }: Sender): boolean {
    const { id } = dispatch;
    const { lastId } = this;
    if (id <= lastId) {
      this.#replyAgain(id);
      return false;
    }
    const pending: Pending = { id, frameLength, user, waiting, dispatch, parked: undefined };
    this.#lastId = id;
    this.#pending.push(pending);
    this.advance();
    if (this.#pending.at(-1) !== pending || !pending.dispatch || this.#park(pending)) return true;
    this.#pending.pop();
    this.#lastId = lastId;
    const message =
      `Too many actions are waiting; the limit is ${this.context.limits.actionsPerSecond} a second`;
    this.session.connection?.closeAfterReplies(retryable("rate_limited", message));
    return false;
  }

  /** Runs `task` once every action accepted so far has been answered. */
  whenIdle(task: () => void): void {
    this.#whenIdle.push(task);
    this.#checkIdle();
  }

  /** Forgets the actions that have not committed. A client that comes back sends them again. */
  clear(): void {
    if (this.#pending.length > 0) this.#lastId = this.#pending[0].id - 1;
    for (const pending of this.#pending.splice(0)) this.#unpark(pending);
    this.#checkIdle();
  }

  advance(): void {
    if (this.#pending.length === 0) return;
    if (!this.batches.writable) return this.batches.whenWritable(() => this.advance());
    try {
      while (this.#pending.length > 0 && !this.#paused && this.#mayRun()) this.#start(this.#pending[0]);
    } catch (error) {
      this.#abort(error);
    }
  }

  /** Actions wait while replies are unread, or the receipts would grow until some had to be dropped. */
  #mayRun(): boolean {
    const { batches, session, context: { clock, limits } } = this;
    if (batches.full || this.#unwritten > limits.windowBytes) {
      return this.#resumeAfter(batches.nextBatch());
    }
    if (!session.connection && batches.state.receipts.of(session.key).size > limits.windowBytes) {
      this.clear();
      return false;
    }
    if (session.connection && !session.connection.hasRoom()) return false;
    const { waiting } = this.#pending[0];
    if (waiting.busy) return this.#resumeAfter(waiting.free());
    const delay = this.#tokens.take(clock.steady());
    return delay === 0 || this.#resumeAfter(new Promise<void>((resolve) => clock.after(delay, resolve)));
  }

  /** Returns false if too much is waiting already. */
  #park(pending: Pending): boolean {
    const { actionsPerSecond, messageBytes } = this.context.limits;
    if (this.#pending.length > actionsPerSecond || this.#parkedWeight > maxWaitingWeight(messageBytes)) {
      return false;
    }
    pending.parked = pending.waiting.park(pending.dispatch!, pending.frameLength);
    pending.dispatch = undefined;
    this.#parkedWeight += pending.parked?.weight ?? 0;
    return !!pending.parked;
  }

  #unpark(pending: Pending): void {
    this.#parkedWeight -= pending.parked?.weight ?? 0;
    pending.parked?.release();
    pending.dispatch = pending.parked = undefined;
  }

  #start(next: Pending): void {
    const dispatch = next.dispatch ?? next.parked!.read();
    this.#unpark(next);
    const { action, params, bytes, id, key, acked = 0 } = dispatch;
    const { key: session, id: sessionId } = this.session;
    const call = { action, params, bytes, user: next.user, session, actionId: `${sessionId}-${id}` };
    const ready = this.actions.prepare(call, key);
    if (!(ready instanceof Promise)) return this.#commit(next, acked, ready);
    next.waiting.useDuring(ready, dispatch, next.frameLength);
    this.#resumeAfter(ready.then((late) => this.#commit(next, acked, late)));
  }

  #resumeAfter(wait: Promise<unknown>): false {
    this.#paused = true;
    wait.finally(() => this.#paused = false).then(() => this.advance(), (error) => this.#abort(error));
    return false;
  }

  #abort(error: unknown): void {
    this.clear();
    this.session.connection?.fail(error);
  }

  #commit(pending: Pending, acked: number, ready: Ready): void {
    if (this.#pending[0] !== pending) return;
    const { id } = pending;
    const { batch, receipts } = this.batches.state;
    const { seq } = batch;
    const reply = replyMessage(id, ready().json);
    const rejected = this.#rejected.splice(0);
    if (batch.seq === seq) batch.nextCommit();
    for (const [old, text] of rejected) receipts.add(this.session.key, old, acked, text);
    receipts.add(this.session.key, id, acked, reply);
    this.#pending.shift();
    this.#unwritten += reply.length;
    this.batches.after((error) => {
      const outcome = error ? failureMessage(id, error) : reply;
      if (error) {
        this.#rejected = [...this.#rejected, ...rejected, [id, outcome] as Reply].slice(-MAX_REPLIES);
      }
      this.session.connection?.reply(outcome);
      this.#unwritten -= reply.length;
      this.#checkIdle();
    });
  }

  #replyAgain(id: number): void {
    // An action that is still waiting or preparing is answered when it has run.
    if (this.#pending.some((pending) => pending.id === id)) return;
    const find = (replies: Reply[]): string | undefined => replies.find(([known]) => known === id)?.[1];
    const stored = find(this.#rejected) ?? find(this.batches.state.receipts.of(this.session.key).replies);
    const reply = (): string => find(this.#rejected) ?? stored ?? tooOldMessage(id);
    this.batches.after(() => this.session.connection?.reply(reply()));
  }

  #checkIdle(): void {
    if (!this.idle) return;
    if (this.#whenIdle.length > 0) {
      for (const task of this.#whenIdle.splice(0)) this.batches.whenWritable(task);
    }
    this.session.idle();
  }
}

function replyMessage(id: number, outcome: string): string {
  return `{"type":"reply","id":${id}${outcome && ","}${outcome}}`;
}

function tooOldMessage(id: number): string {
  const problem = `Action ${id} is too old to run or to be answered`;
  return failureMessage(id, new UplinkError("outcome_unknown", problem));
}

export function failureMessage(id: number, error: UplinkError): string {
  return JSON.stringify({ type: "reply", id, error: toWire(error) });
}
