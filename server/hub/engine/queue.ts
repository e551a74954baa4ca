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

interface Waiting {
  dispatch: Dispatch;
  user: User | undefined;
  size: number;
}

type Reply = [id: number, reply: string];

/** How many messages of the largest size may wait. Clients keep less than half of this in flight. */
const BACKLOG_MESSAGES = 8;

/** Runs one session's actions: in order, rate-limited, and each once. It outlives a connection. */
export class ActionQueue {
  #waiting: Waiting[] = [];
  #size = 0;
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
    return this.#waiting.length === 0 && this.#unwritten === 0;
  }

  get lastId(): number {
    return Math.max(this.#lastId, this.batches.state.receipts.of(this.session.key).lastId);
  }

  /** Returns whether the action is new and was accepted. */
  add(dispatch: Dispatch, size: number, user: User | undefined): boolean {
    const { actionsPerSecond, messageBytes } = this.context.limits;
    if (dispatch.id <= this.lastId) {
      this.#replyAgain(dispatch.id);
      return false;
    }
    if (this.#waiting.length >= actionsPerSecond || this.#size > BACKLOG_MESSAGES * messageBytes) {
      const message = `Too many actions are waiting; the limit is ${actionsPerSecond} a second`;
      this.session.connection?.closeAfterReplies(retryable("rate_limited", message));
      return false;
    }
    this.#lastId = dispatch.id;
    this.#waiting.push({ dispatch, user, size });
    this.#size += size;
    this.advance();
    return true;
  }

  /** Runs `task` once every action accepted so far has been answered. */
  whenIdle(task: () => void): void {
    this.#whenIdle.push(task);
    this.#checkIdle();
  }

  /** Forgets the actions that have not committed. A client that comes back sends them again. */
  clear(): void {
    if (this.#waiting.length > 0) this.#lastId = this.#waiting[0].dispatch.id - 1;
    this.#waiting = [];
    this.#size = 0;
    this.#checkIdle();
  }

  advance(): void {
    if (this.#waiting.length === 0) return;
    if (!this.batches.writable) return this.batches.whenWritable(() => this.advance());
    try {
      while (this.#waiting.length > 0 && !this.#paused && this.#mayRun()) this.#start(this.#waiting[0]);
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
    const delay = this.#tokens.take(clock.steady());
    return delay === 0 || this.#resumeAfter(new Promise<void>((resolve) => clock.after(delay, resolve)));
  }

  #start(next: Waiting): void {
    const { action, params, bytes, id, key } = next.dispatch;
    const { key: session, id: sessionId } = this.session;
    const call = { action, params, bytes, user: next.user, session, actionId: `${sessionId}-${id}` };
    const ready = this.actions.prepare(call, key);
    if (ready instanceof Promise) this.#resumeAfter(ready.then((late) => this.#commit(next, late)));
    else this.#commit(next, ready);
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

  #commit(waiting: Waiting, ready: Ready): void {
    if (this.#waiting[0] !== waiting) return;
    const { id, acked = 0 } = waiting.dispatch;
    const { batch, receipts } = this.batches.state;
    const { seq } = batch;
    const reply = replyMessage(id, ready().json);
    const rejected = this.#rejected.splice(0);
    if (batch.seq === seq) batch.nextCommit();
    for (const [old, text] of rejected) receipts.add(this.session.key, old, acked, text);
    receipts.add(this.session.key, id, acked, reply);
    this.#size -= this.#waiting.shift()!.size;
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
    if (this.#waiting.some((waiting) => waiting.dispatch.id === id)) return;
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
