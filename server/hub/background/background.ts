import type { UplinkError } from "../../../protocol/errors.ts";
import { shuttingDown } from "../../common/errors.ts";
import type { AlarmJob } from "../engine/alarm_jobs.ts";
import type { Context } from "../engine/context.ts";
import type { GroupCommit } from "../engine/group_commit.ts";
import type { Host } from "../engine/host.ts";
import { MessageSender } from "./messages/message_sender.ts";
import type { SenderView } from "./messages/receiver_channel.ts";
import { Outcomes } from "./schedule/outcomes.ts";
import { ScheduleRunner } from "./schedule/schedule_runner.ts";
import type { TaskEngine } from "./tasks/attempt.ts";
import { Tasks } from "./tasks/tasks.ts";

/**
 * While work is under way the alarm is at most this far off. The alarm resumes the work after a crash, and
 * keeps a Durable Object from being evicted, which at any compatibility date takes 70 seconds without an event.
 */
const KEEP_ALIVE_MS = 3000;
/** The host wakes a hub when it may start a task, but forgets in a crash that the hub was waiting. */
const SLOT_CHECK_MS = 60_000;
/** The pause after a failed write, so that work which is still due does not spin. */
const PAUSE_MS = 1000;

/** Runs the schedule, the tasks and the outbox: after each flush if they are due, and otherwise by the alarm. */
export class Background implements AlarmJob {
  readonly #scheduleRunner: ScheduleRunner;
  readonly #tasks: Tasks;
  readonly #sender: MessageSender;
  #halted = false;
  #destroyedAt: number | undefined;
  #pausedUntil = 0;

  constructor(
    private readonly context: Context,
    private readonly engine: TaskEngine & {
      batches: SenderView & Pick<GroupCommit, "addJob" | "whenWritable">;
    },
    private readonly host: Pick<Host, "callHub" | "callsNest" | "taskSlots">,
  ) {
    const outcomes = new Outcomes(context, engine.batches);
    this.#scheduleRunner = new ScheduleRunner(context, engine, outcomes, () => this.#stopped);
    this.#tasks = new Tasks(context, engine, outcomes, host.taskSlots);
    this.#sender = new MessageSender(context, engine.batches, host, outcomes);
    engine.batches.addJob(this);
  }

  get busy(): boolean {
    return this.#scheduleRunner.busy || this.#tasks.busy || this.#sender.busy;
  }

  dueAt(): number {
    if (this.#unused) return Infinity;
    const now = this.context.clock.steady();
    const sending = this.#sender.dueAt;
    const keepAlive = this.busy || this.#tasks.due || sending <= now ? now + KEEP_ALIVE_MS : Infinity;
    const slotCheck = this.#tasks.waitsForSlot ? now + SLOT_CHECK_MS : Infinity;
    return Math.min(keepAlive, slotCheck, this.host.callsNest || sending > now ? sending : Infinity);
  }

  dueOn(): number {
    if (this.#unused) return Infinity;
    const [{ dueOn }, now] = [this.#scheduleRunner, this.context.clock.now()];
    return dueOn > now ? dueOn : now + KEEP_ALIVE_MS;
  }

  run(): void {
    if (this.#unused) return;
    // Where calls nest, only the alarm calls other hubs, since an alarm starts again at depth zero.
    this.engine.batches.whenWritable(() => {
      this.#sender.run();
      this.#work();
    });
  }

  flushed(failed: boolean): void {
    if (failed) return void (this.#pausedUntil = this.context.clock.steady() + PAUSE_MS);
    if (this.#unused) return;
    const now = this.context.clock.steady();
    if (now < this.#pausedUntil) return;
    if (!this.host.callsNest && this.#sender.dueAt <= now) this.#sender.run();
    this.#work();
  }

  /** Aborts the tasks and runs no more entries, until a restart. Messages are still sent. */
  halt(reason: UplinkError = shuttingDown()): void {
    this.#halted = true;
    this.#tasks.suspend(reason);
    if (!this.engine.batches.state.destroyed) return;
    this.#scheduleRunner.sendDue(this.#destroyedAt ??= this.context.clock.now());
  }

  /** As in a crash: nothing more is written. */
  drop(): void {
    this.#halted = true;
    this.#tasks.abort();
    this.#sender.drop();
  }

  /** Checked first, so that an app that schedules nothing pays for nothing else. */
  get #unused(): boolean {
    const { schedule, outbox } = this.engine.batches.state;
    return schedule.size + schedule.counts.failed + outbox.size === 0 && !this.busy;
  }

  get #stopped(): boolean {
    return this.#halted || this.engine.batches.state.destroyed;
  }

  get #due(): boolean {
    return !this.#stopped && (this.#scheduleRunner.dueOn <= this.context.clock.now() || this.#tasks.due);
  }

  #work(): void {
    if (!this.#due) return;
    // Before the schedule too, so that a cancelled task stops before its replacement starts.
    this.#tasks.run();
    this.#scheduleRunner.run();
    if (!this.#stopped) this.#tasks.run();
    this.engine.batches.requestFlush();
  }
}
