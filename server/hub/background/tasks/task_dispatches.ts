import { UplinkError } from "../../../../protocol/errors.ts";
import type { Outcome } from "../../../../protocol/messages.ts";
import { pack, type Payload, unpack } from "../../../../protocol/payload.ts";
import type { Context } from "../../engine/context.ts";
import type { StateView } from "../../engine/group_commit.ts";
import type { SessionlessActions } from "../../engine/sessionless.ts";

export interface DispatchEngine {
  readonly batches: StateView<"destroyed", "after" | "durable" | "full" | "nextBatch">;
  readonly sessionless: SessionlessActions;
}

/** The attempt whose dispatches these are. */
export interface DispatchingAttempt {
  readonly id: string;
  readonly signal: AbortSignal;
  /** Throws unless what it dispatches may still take effect. */
  check(): void;
  fail(error: unknown): void;
  /** One of its dispatches has called `tx.destroy`, in the batch that is open. */
  destroyedHub(): void;
}

/** A promise that knows whether anyone has asked for its outcome. `await` calls a subclass's `then`. */
class Reply extends Promise<unknown> {
  static override readonly [Symbol.species]: PromiseConstructor = Promise;
  heeded = false;

  override then<A = unknown, B = never>(
    fulfilled?: ((value: unknown) => A | PromiseLike<A>) | null,
    rejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.heeded = true;
    return super.then(fulfilled, rejected);
  }

  /** Keeps a rejection from ending the process. */
  muffle(): this {
    super.then(undefined, () => {});
    return this;
  }
}

interface Waiting {
  action: string;
  payload: Payload;
  reply: Reply;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** One attempt's dispatches: in order, and in one batch if they are not awaited. */
export class TaskDispatches {
  #waiting: Waiting[] = [];
  #made = 0;
  #unanswered = 0;
  #draining: Promise<void> | undefined;
  /** Failures that the task has not looked at yet. */
  #unheeded: { reply: Reply; error: unknown }[] = [];

  constructor(
    private readonly context: Context,
    private readonly engine: DispatchEngine,
    private readonly attempt: DispatchingAttempt,
  ) {}

  readonly dispatch = (action: string, params?: unknown): Promise<unknown> => {
    const { depth, taskDispatches } = this.context.limits;
    let settle!: Pick<Waiting, "resolve" | "reject">;
    const reply = new Reply((resolve, reject) => settle = { resolve, reject }).muffle();
    const waiting: Waiting = { action, payload: [], reply, ...settle };
    if (++this.#unanswered > taskDispatches) {
      const problem = `A task has ${taskDispatches} dispatches waiting, which is limits.taskDispatches`;
      this.attempt.fail(new UplinkError("rate_limited", `${problem}. Await one now and then`));
    }
    try {
      this.attempt.signal.throwIfAborted();
      waiting.payload = pack(params, depth);
      this.#waiting.push(waiting);
      this.#draining ??= this.#drain();
    } catch (error) {
      this.#reject(waiting, error);
    }
    return reply;
  };

  /** Settles when every dispatch has. One that failed with nobody looking fails the attempt. */
  async finish(): Promise<void> {
    while (this.#unanswered > 0) {
      await this.#draining;
      await this.engine.batches.durable();
    }
    const unheeded = this.#unheeded.find(({ reply }) => !reply.heeded);
    if (unheeded) throw unheeded.error;
  }

  async #drain(): Promise<void> {
    // Never within the caller's own stack, which may be a transaction's.
    await undefined;
    while (this.#waiting.length > 0) {
      for (const waiting of this.#waiting.splice(0)) {
        await this.#run(waiting).catch((error) => this.#reject(waiting, error));
      }
    }
    this.#draining = undefined;
  }

  async #run(waiting: Waiting): Promise<void> {
    const { batches, sessionless } = this.engine;
    const { action, payload: [params, bytes] } = waiting;
    // Before the middleware runs, so that it does not refuse the action over a change that is then undone.
    while (batches.full) await batches.nextBatch();
    this.attempt.check();
    const actionId = `${this.attempt.id}-${++this.#made}`;
    // A later dispatch must not take effect without this one.
    const undone = (error: unknown): void => this.attempt.fail(error);
    await sessionless.run({ action, params, bytes, actionId, trusted: true, background: { undone } }, {
      mayCommit: () => (this.attempt.check(), true),
      committed: (outcome) => {
        if (outcome.ok && batches.state.destroyed) this.attempt.destroyedHub();
        batches.after((error) => {
          if (error) undone(error);
          if (error || !outcome.ok) return this.#reject(waiting, error ?? outcome.cause);
          const { result, bytes }: Outcome = JSON.parse(`{${outcome.json}}`);
          this.#unanswered--;
          waiting.resolve(unpack(result, bytes));
        });
      },
    });
  }

  #reject({ reply, reject }: Waiting, error: unknown): void {
    this.#unanswered--;
    reject(error);
    if (reply.heeded || this.attempt.signal.aborted) return;
    this.#unheeded.push({ reply, error });
    if (this.#unheeded.length < this.context.limits.taskDispatches) return;
    this.#unheeded = this.#unheeded.filter(({ reply }) => !reply.heeded);
    if (this.#unheeded.length > this.context.limits.taskDispatches / 2) {
      this.attempt.fail(this.#unheeded[0].error);
    }
  }
}
