import { UplinkError } from "../../../../protocol/errors.ts";
import type { TaskRule } from "../../../app/definition.ts";
import type { Params } from "../../../app/patterns.ts";
import type { Timer } from "../../../common/clock.ts";
import { retryable } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { Engine } from "../../engine/engine.ts";
import type { StateView } from "../../engine/group_commit.ts";
import type { ScheduleEntry } from "../../kinds/schedule/schedule.ts";
import { type DispatchEngine, type DispatchingAttempt, TaskDispatches } from "./task_dispatches.ts";

export type TaskEngine = DispatchEngine & Pick<Engine, "reader" | "transactions"> & {
  readonly batches: StateView<"schedule", "full" | "requestFlush">;
};

/** One attempt at a task, in memory. Its entry, which may outlive it, says whether it still counts. */
export class Attempt implements DispatchingAttempt {
  readonly id: string;
  /** Set when it has ended, for whatever reason. */
  outcome: { failure?: { cause: unknown } } | undefined;
  /** Set while the task's function runs, which it may go on doing after the attempt has ended. */
  body: { timeoutMs: number; ended: Promise<unknown> } | undefined;
  readonly #abort = new AbortController();
  readonly #began: number;
  #timeout: Timer | undefined;

  constructor(
    private readonly context: Context,
    private readonly engine: TaskEngine,
    readonly entry: ScheduleEntry,
  ) {
    this.id = `${entry.id}.${entry.attempt}`;
    this.#began = context.clock.steady();
  }

  get signal(): AbortSignal {
    return this.#abort.signal;
  }

  /** Whether the schedule still has it as running. */
  get current(): boolean {
    const stored = this.engine.batches.state.schedule.get(this.entry.key);
    return stored?.status === "running" && stored.id === this.entry.id &&
      stored.attempt === this.entry.attempt;
  }

  async run({ run, timeoutMs }: TaskRule, params: Params, input: unknown): Promise<void> {
    const { context, engine, entry, signal } = this;
    try {
      await engine.batches.durable();
      this.check();
      this.#timeout = context.clock.after(timeoutMs, () => {
        const message = `The task "${entry.name}" took more than its timeoutMs of ${timeoutMs}`;
        this.fail(retryable("task_timeout", message));
      });
      const dispatches = new TaskDispatches(context, engine, this);
      const { id, attempt } = entry;
      const { dispatch } = dispatches;
      const { get, lists: { open: list } } = engine.reader;
      const { env, name: hub } = context;
      try {
        await this.#call(
          timeoutMs,
          () => run({ id, attempt, signal, env, hub, params, get, list, dispatch }, input),
        );
      } catch (error) {
        // What it dispatched before the error still counts, whether or not it waited for that.
        await dispatches.finish().catch(() => {});
        throw error;
      }
      await dispatches.finish();
      this.#end(
        undefined,
        new UplinkError("aborted", "The task has ended. Await its work before it returns"),
      );
    } catch (error) {
      this.fail(error);
    }
  }

  check(): void {
    if (!this.outcome && !this.current) this.fail(cancelled());
    this.signal.throwIfAborted();
  }

  fail(cause: unknown): void {
    this.#end({ cause }, cause);
  }

  /** Its work is done, and nothing of it is to be handed to the next hub. */
  destroyedHub(): void {
    this.engine.batches.state.schedule.delete(this.entry.key);
  }

  async #call(timeoutMs: number, run: () => unknown): Promise<void> {
    let end!: () => void;
    this.body = { timeoutMs, ended: new Promise<void>((resolve) => end = resolve) };
    this.context.definition.noteWork(this.body.ended);
    try {
      await run();
    } finally {
      this.body = undefined;
      end();
    }
  }

  #end(failure: { cause: unknown } | undefined, reason: unknown): void {
    if (this.outcome) return;
    this.outcome = { failure };
    this.#timeout?.cancel();
    this.#abort.abort(reason);
    this.context.monitor?.attempted(this.entry, this.#began, failure);
    this.engine.batches.requestFlush();
  }
}

/** With `retry`, for the case that the write of the cancellation fails. */
export function cancelled(): UplinkError {
  return retryable("aborted", "The task was cancelled or replaced");
}
