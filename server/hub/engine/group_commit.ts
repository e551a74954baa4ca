import { UplinkError } from "../../../protocol/errors.ts";
import type { ListChange } from "../kinds/lists/lists.ts";
import { State, type Written } from "./state.ts";
import { type Context, shuttingDown } from "./context.ts";
import type { Host, Turn } from "./host.ts";

/** Whoever passes on what the engine does. */
export interface Listener {
  /** A commit has changed these stores and lists. It is not durable yet, so nothing of it may be sent. */
  committed(keys: string[], lists: readonly ListChange[]): void;
  /** A turn has ended, and all of the state is durable. With `marked`, clients should learn the cursor. */
  durable(written: Written | undefined, marked: boolean): void;
  /** A write has failed, and the state is again what is stored. */
  undone(): void;
}

/** Work that falls due by the clock, and that is to be done even if nothing else wakes the hub. */
export interface AlarmJob {
  /** By the steady clock; Infinity for never. */
  dueAt(): number;
  /** Does whatever is due, which may be nothing. */
  run(): void;
  /** As `dueAt`, for a moment by the date, which the alarm then meets exactly. */
  dueOn?(): number;
  /** Comes after each turn, when the state is open again. */
  turnEnded?(failed: boolean): void;
}

/** When a batch ends, as those who only wait for that see it. */
export type Turns = Pick<GroupCommit, "requestFlush" | "after" | "whenWritable">;

/** Called once the batch is durable, or with the error that undid it. */
type Waiter = (error?: UplinkError) => void;

/** The batch that is being written. */
interface Ending {
  waiters: Waiter[];
  written: Written | undefined;
  marked: boolean;
}

const RETRY_MS = 10_000;
/** The two clocks are read apart, and setting an alarm is billed as a write. */
const ALARM_SLACK_MS = 2;

/**
 * Group commit, and the one place that writes. What a turn of the event loop did is written at its end,
 * and only then is anything sent. From the write until that has been done, the state is sealed.
 */
export class GroupCommit {
  readonly #jobs: AlarmJob[] = [];
  readonly #turn: Turn = { write: () => this.#write(), finish: (failure) => this.#finish(failure) };
  #state: State | undefined;
  #phase: "unopened" | "open" | "closed" = "unopened";
  #scheduled = false;
  #sealed = false;
  #telling = false;
  #waiters: Waiter[] = [];
  #postponed: (() => void)[] = [];
  #ending: Ending | undefined;
  #tidyAfter = 0;
  #onWrite: ((state: State) => void) | undefined;
  /** Why it was closed, if the server goes on. */
  #reason: UplinkError | undefined;

  constructor(
    private readonly context: Context,
    private readonly host: Host,
    private readonly listener: Listener,
  ) {}

  /** Loaded on first use, and again after a failed write or a shortage of memory. That runs no app code. */
  get state(): State {
    return this.#state ?? this.#load();
  }

  get idle(): boolean {
    return !this.#scheduled && !this.#sealed;
  }

  get readOnly(): boolean {
    return this.#sealed;
  }

  /** Whether a batch is being written or sent, so that the listener is called without being asked for. */
  get flushing(): boolean {
    return this.#ending !== undefined;
  }

  /** Whether more work should wait for the next batch. */
  get full(): boolean {
    return this.#state?.full ?? false;
  }

  addJob(job: AlarmJob): void {
    this.#jobs.push(job);
  }

  /** `task` runs within each write, when the log has all that the state holds. */
  onWrite(task: (state: State) => void): void {
    this.#onWrite = task;
  }

  /** Sees to it that this turn has an end, at which the listener is called and the alarm is set. */
  requestFlush(): void {
    if (this.#scheduled) return;
    this.host.endTurn(this.#turn);
    this.#scheduled = true;
  }

  after(waiter: Waiter): void {
    this.#waiters.push(waiter);
    this.requestFlush();
  }

  /** Settles once all that the state holds now is on disk. */
  durable(): Promise<void> {
    return new Promise((resolve, reject) => this.after((error) => error ? reject(error) : resolve()));
  }

  /** What is sent is read from the state, so whatever changes that waits until the sending is over. */
  whenWritable(task: () => void): void {
    if (!this.#sealed && !this.#telling) return task();
    this.#postponed.push(task);
    if (this.#telling) this.requestFlush();
  }

  /** Runs `work`, and after it the tasks that it gave to `whenOpen`. */
  whileReadOnly(work: () => void): void {
    this.#sealed = true;
    this.#attempt(work);
    this.#sealed = false;
    if (this.#postponed.length === 0) return;
    for (const task of this.#postponed.splice(0)) this.#attempt(task);
  }

  /** Tells the listener of a commit. Nothing that it sets off starts before the commit's caller is done. */
  committed(keys: string[], lists: readonly ListChange[]): void {
    this.#telling = true;
    this.#attempt(() => this.listener.committed(keys, lists));
    this.#telling = false;
  }

  /** For the host's alarm. If this rejects the alarm has not been set again, and the host must retry. */
  async runAlarm(): Promise<void> {
    try {
      if (!this.#state) this.#load();
      for (const job of this.#jobs) job.run();
    } catch (error) {
      this.context.report(error, "the alarm");
      throw error;
    }
    await this.durable();
  }

  close(reason?: UplinkError): void {
    this.#reason = reason;
    this.#phase = "closed";
    this.#drop();
  }

  #load(): State {
    if (this.#phase === "closed") throw this.#reason ?? shuttingDown();
    const { storage, memory } = this.host;
    const state = new State(storage, this.context, memory, {
      changed: () => this.requestFlush(),
      forget: () => this.#drop(),
    });
    this.#phase = "open";
    return this.#state = state;
  }

  #drop(): void {
    this.#state?.close();
    this.#state = undefined;
  }

  #write(): void {
    this.#scheduled = false;
    this.#sealed = true;
    const ending: Ending = this.#ending = { waiters: this.#waiters, written: undefined, marked: false };
    this.#waiters = [];
    if (this.#phase === "closed") throw shuttingDown();
    if (this.#phase === "unopened") return;
    const { state } = this;
    const now = this.context.clock.steady();
    this.context.monitor?.writing(state);
    ending.written = state.write();
    try {
      if (now >= this.#tidyAfter) ending.marked = state.tidy(now);
    } catch (error) {
      // The log still has everything, so the hub goes on.
      this.context.report(error, "storage");
      this.#tidyAfter = now + RETRY_MS;
    }
    // A batch that has been appended must not be reported as failed.
    this.#attempt(() => this.#onWrite?.(state));
    this.#attempt(() => this.#setAlarm(state, now));
  }

  #setAlarm({ log }: State, now: number): void {
    const { clock, hibernates, limits } = this.context;
    // The log is kept for at least its time, so trimming it is not worth an early wake.
    let due = Math.max(log.dueAt, this.#tidyAfter, hibernates ? now + 1.5 * limits.retentionMs : 0);
    let exact = Infinity;
    for (const job of this.#jobs) {
      due = Math.min(due, job.dueAt());
      exact = Math.min(exact, job.dueOn?.() ?? Infinity);
    }
    const time = Math.ceil(clock.now() + Math.max(1, due - now));
    if (Math.min(time + ALARM_SLACK_MS, exact) < (this.host.alarm.time ?? Infinity)) {
      this.host.alarm.set(Math.min(time, exact));
    }
  }

  #finish(failure: { cause: unknown } | undefined): void {
    const { waiters, written, marked } = this.#ending!;
    let error: UplinkError | undefined;
    if (failure) {
      this.#drop();
      if (this.#phase !== "closed") this.context.report(failure.cause, "storage");
      error = this.#reason ??
        new UplinkError("storage_failed", "The server could not save the change", { retry: true });
    }
    this.whileReadOnly(() => {
      this.context.monitor?.written(error);
      for (const waiter of waiters) this.#attempt(() => waiter(error));
      if (this.#phase !== "closed") {
        if (error) this.#attempt(() => this.listener.undone());
        this.#attempt(() => this.listener.durable(error ? undefined : written, !error && marked));
      }
      this.#ending = undefined;
    });
    if (this.#phase === "open") {
      this.#attempt(() => this.#jobs.forEach((job) => job.turnEnded?.(!!error)));
    }
  }

  /** No failure may keep a batch from ending, or one task from following another. */
  #attempt(task: () => void): void {
    try {
      task();
    } catch (error) {
      this.context.report(error, "the hub");
    }
  }
}
