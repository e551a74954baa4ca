import { UplinkError } from "../../../../protocol/errors.ts";
import type { TaskRule } from "../../../app/definition.ts";
import type { Params } from "../../../app/patterns.ts";
import { refusePromise, validateNow } from "../../../app/schema.ts";
import { retryable, shuttingDown, toUplinkError } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { TaskSlots } from "../../engine/host.ts";
import type { Schedule, ScheduleEntry } from "../../kinds/schedule/schedule.ts";
import { paramsOf } from "../../kinds/schedule/staged_schedule.ts";
import { describe } from "../schedule/entries.ts";
import type { Outcomes } from "../schedule/outcomes.ts";
import { Attempt, cancelled, type TaskEngine } from "./attempt.ts";
import { Overruns } from "./overruns.ts";

/** A task as the deployed app declares it, with a copy of its input. */
interface Declared {
  task: TaskRule;
  params: Params;
  input: unknown;
}

/** Starts the queued tasks, and records how each attempt ended. */
export class Tasks {
  /** By their entries' keys. */
  readonly #attempts = new Map<string, Attempt>();
  readonly #overruns: Overruns;
  #aborted = false;

  constructor(
    private readonly context: Context,
    private readonly engine: TaskEngine,
    private readonly outcomes: Outcomes,
    private readonly slots: TaskSlots | undefined,
  ) {
    this.#overruns = new Overruns(context, () => {
      this.#updateSlots();
      engine.batches.requestFlush();
    });
  }

  get busy(): boolean {
    return this.#inFlight > 0;
  }

  /** Whether tasks are queued that may be waiting for other hubs' tasks to end. */
  get waitsForSlot(): boolean {
    return !!this.slots && this.#schedule.counts.queued > 0;
  }

  get due(): boolean {
    const { running } = this.#schedule.counts;
    if (running !== this.#attempts.size || this.#nextToStart) return true;
    if (running === 0) return false;
    for (const attempt of this.#attempts.values()) if (attempt.outcome || !attempt.current) return true;
    return false;
  }

  run(): void {
    for (const [key, attempt] of this.#attempts) {
      const { current, outcome } = attempt;
      if (current && !outcome) continue;
      this.#attempts.delete(key);
      if (current) this.#record(attempt);
      else attempt.fail(cancelled());
      this.#overruns.add(attempt);
    }
    this.#updateSlots();
    if (this.#schedule.counts.running > this.#attempts.size) this.#recover();
    for (let next; !this.engine.batches.full && (next = this.#nextToStart);) {
      this.#start(this.#schedule.withOwnId(next));
      this.#updateSlots();
    }
  }

  /** Aborts the running tasks and queues them again. The aborted attempts are not counted. */
  suspend(reason: UplinkError): void {
    for (const { current, entry, outcome } of this.#attempts.values()) {
      if (!current) continue;
      if (!outcome) this.#schedule.change(entry, { status: "queued", spared: (entry.spared ?? 0) + 1 });
      else if (outcome.failure) this.#failed(entry, outcome.failure.cause);
      else this.outcomes.done(entry);
    }
    this.abort(reason);
  }

  abort(reason?: UplinkError): void {
    this.#aborted = true;
    for (const attempt of this.#attempts.values()) attempt.fail(reason ?? shuttingDown());
    this.#attempts.clear();
    this.#overruns.clear();
    this.#updateSlots();
  }

  get #inFlight(): number {
    return this.#attempts.size + this.#overruns.size;
  }

  #updateSlots(): void {
    this.slots?.hold(this.#inFlight);
  }

  get #nextToStart(): ScheduleEntry | undefined {
    const next = this.#nextQueued;
    return next && (this.slots?.request() ?? true) ? next : undefined;
  }

  get #nextQueued(): ScheduleEntry | undefined {
    if (this.#inFlight >= this.context.limits.tasks) return undefined;
    const schedule = this.#schedule;
    if (this.#overruns.size === 0) return schedule.first("queued");
    // Each overrun blocks one entry at most.
    return schedule.positions("queued", this.#overruns.size + 1).map((position) => schedule.at(position))
      .find((entry) => !this.#overruns.blocks(entry));
  }

  get #schedule(): Schedule {
    return this.engine.batches.state.schedule;
  }

  /** If the write fails, the attempt is put back, so that its end is recorded again and not taken for a crash. */
  #record(attempt: Attempt): void {
    const { entry, outcome } = attempt;
    this.engine.batches.after((undone) => {
      if (!undone || this.#aborted) return;
      this.#attempts.get(entry.key)?.fail(undone);
      this.#attempts.set(entry.key, attempt);
    });
    if (outcome!.failure) this.#failed(entry, outcome!.failure.cause);
    else this.outcomes.done(entry);
  }

  #start(queued: ScheduleEntry): void {
    const declared = this.#find(queued);
    if ("cause" in declared) {
      this.context.monitor?.attempted(queued, this.context.clock.steady(), declared);
      return this.outcomes.giveUp(queued, declared.cause);
    }
    const entry = this.#schedule.change(queued, { status: "running", attempt: (queued.attempt ?? 0) + 1 });
    const attempt = new Attempt(this.context, this.engine, entry);
    this.#attempts.set(entry.key, attempt);
    attempt.run(declared.task, declared.params, declared.input);
  }

  /** Fails the entries that are stored as running with no attempt: after a crash, a deploy or an undone cancel. */
  #recover(): void {
    for (const position of this.#schedule.positions("running", this.#schedule.counts.running)) {
      // The `onFailure` of an earlier entry may have cancelled this one.
      const entry: ScheduleEntry | undefined = this.#schedule.at(position);
      if (entry?.status !== "running" || this.#attempts.has(entry.key)) continue;
      const message = `The server stopped while the task "${entry.name}" was running`;
      const cause = retryable("interrupted", message);
      this.context.monitor?.attempted(entry, this.context.clock.steady(), { cause });
      this.#failed(entry, cause);
    }
  }

  #failed(entry: ScheduleEntry, cause: unknown): void {
    const declared = this.#find(entry);
    if ("cause" in declared) return this.outcomes.giveUp(entry, declared.cause);
    if (this.outcomes.retry(entry, cause, declared.task.attempts)) return;
    this.outcomes.giveUp(entry, cause);
    this.#runOnFailure(entry, declared, cause);
  }

  /** Runs in the same batch that fails the entry, and therefore once. */
  #runOnFailure(entry: ScheduleEntry, { task, params, input }: Declared, cause: unknown): void {
    const { onFailure } = task;
    if (!onFailure) return;
    try {
      this.engine.transactions.run({ actionId: `${entry.id}.failure` }, (tx) => {
        const returned = onFailure(tx, input, toUplinkError(cause));
        refusePromise(returned, `The onFailure of "${entry.name}"`, "Schedule a task for I/O");
      }, { params, var: {} });
    } catch (error) {
      const failed = describe(this.#schedule.get(entry.key) ?? entry);
      this.context.report(error, `the onFailure of ${JSON.stringify(entry.name)}`, failed);
    }
  }

  /** A deploy may have removed the task, or changed its schema. */
  #find({ name, payload }: ScheduleEntry): Declared | { cause: unknown } {
    const found = this.context.definition.actions.match(name);
    if (!found?.rule.task) {
      return { cause: new UplinkError("not_found", `The app declares no task "${name}"`) };
    }
    try {
      const input = validateNow(found.rule.input, paramsOf(payload), `the task "${name}"`);
      return { task: found.rule.task, params: found.params, input };
    } catch (cause) {
      return { cause };
    }
  }
}
