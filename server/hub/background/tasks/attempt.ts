import { UplinkError } from "../../../../protocol/errors.ts";
import type { Json } from "../../../../protocol/json.ts";
import type { TaskRule } from "../../../app/definition.ts";
import type { ReadonlyList } from "../../../app/list_types.ts";
import type { Params } from "../../../app/patterns.ts";
import type { Timer } from "../../../common/clock.ts";
import { retryable } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { Engine } from "../../engine/engine.ts";
import type { StateView } from "../../engine/group_commit.ts";
import type { ScheduleEntry } from "../../kinds/schedule/schedule.ts";
import { TaskDispatches } from "./task_dispatches.ts";

export type TaskEngine = Pick<Engine, "reader" | "sessionless" | "transactions"> & {
  batches: StateView<"schedule" | "destroyed", "after" | "durable" | "full" | "nextBatch" | "requestFlush">;
};

/** One attempt at a task, in memory. Its outcome is recorded only while it is `current`. */
export class Attempt {
  readonly id: string;
  /** Set when the attempt has ended, for any reason. */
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

  /** Whether the schedule still has this attempt as running. */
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
      const get = (name: string): Json => engine.reader.get(name);
      const list = (name: string): ReadonlyList => engine.reader.lists.open(name);
      const { env, name: hub } = context;
      const task = { id, attempt, signal, env, hub, params, get, list, dispatch };
      try {
        await this.#call(timeoutMs, () => run(task, input));
      } catch (error) {
        // Dispatches made before the error still take effect, awaited or not.
        await dispatches.finish().catch(() => {});
        throw error;
      }
      await dispatches.finish();
      this.#end(new UplinkError("aborted", "The task has ended. Await its work before it returns"));
    } catch (error) {
      this.fail(error);
    }
  }

  /** Throws unless the attempt's dispatches may still take effect. */
  check(): void {
    if (!this.outcome && !this.current) this.fail(cancelled());
    this.signal.throwIfAborted();
  }

  fail(cause: unknown): void {
    this.#end(cause, { cause });
  }

  async #call(timeoutMs: number, run: () => unknown): Promise<void> {
    let end!: () => void;
    this.body = { timeoutMs, ended: new Promise<void>((resolve) => end = resolve) };
    this.context.definition.reportWork(this.body.ended);
    try {
      await run();
    } finally {
      this.body = undefined;
      end();
    }
  }

  #end(abortReason: unknown, failure?: { cause: unknown }): void {
    if (this.outcome) return;
    this.outcome = { failure };
    this.#timeout?.cancel();
    this.#abort.abort(abortReason);
    this.context.monitor?.attempted(this.entry, this.#began, failure);
    this.engine.batches.requestFlush();
  }
}

/** It invites a retry, in case the write of the cancellation fails. */
export function cancelled(): UplinkError {
  return retryable("aborted", "The task was cancelled or replaced");
}
