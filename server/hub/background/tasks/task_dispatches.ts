import { UplinkError } from "../../../../protocol/errors.ts";
import type { Outcome } from "../../../../protocol/messages.ts";
import { pack, type Payload, unpack } from "../../../../protocol/payload.ts";
import type { Context } from "../../engine/context.ts";
import type { Attempt, TaskEngine } from "./attempt.ts";

/** A promise that knows whether it has a handler. `await` calls a subclass's `then`. */
class Reply extends Promise<unknown> {
  static override readonly [Symbol.species]: PromiseConstructor = Promise;
  handled = false;

  override then<A = unknown, B = never>(
    fulfilled?: ((value: unknown) => A | PromiseLike<A>) | null,
    rejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.handled = true;
    return super.then(fulfilled, rejected);
  }

  suppressUnhandledRejection(): this {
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
  /** Rejections that the task has not handled yet. */
  #unhandled: { reply: Reply; error: unknown }[] = [];

  constructor(
    private readonly context: Context,
    private readonly engine: TaskEngine,
    private readonly attempt: Attempt,
  ) {}

  readonly dispatch = (action: string, params?: unknown): Promise<unknown> => {
    const { depth, taskDispatches } = this.context.limits;
    let resolvers!: Pick<Waiting, "resolve" | "reject">;
    const reply = new Reply((resolve, reject) => resolvers = { resolve, reject })
      .suppressUnhandledRejection();
    const waiting: Waiting = { action, payload: [], reply, ...resolvers };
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

  /** Waits for every dispatch. Rejects if one has failed and the task has not handled that. */
  async finish(): Promise<void> {
    while (this.#unanswered > 0) {
      await this.#draining;
      await this.engine.batches.durable();
    }
    const unhandled = this.#unhandled.find(({ reply }) => !reply.handled);
    if (unhandled) throw unhandled.error;
  }

  async #drain(): Promise<void> {
    // Leaves the caller's stack, which may be inside a transaction.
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
        // A task that has destroyed its hub is done, and must not be handed over to the next hub.
        if (outcome.ok && batches.state.destroyed) batches.state.schedule.delete(this.attempt.entry.key);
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
    if (reply.handled || this.attempt.signal.aborted) return;
    this.#unhandled.push({ reply, error });
    if (this.#unhandled.length < this.context.limits.taskDispatches) return;
    this.#unhandled = this.#unhandled.filter(({ reply }) => !reply.handled);
    if (this.#unhandled.length > this.context.limits.taskDispatches / 2) {
      this.attempt.fail(this.#unhandled[0].error);
    }
  }
}
