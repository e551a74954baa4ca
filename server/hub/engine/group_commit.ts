import type { UplinkError } from "../../../protocol/errors.ts";
import { retryable, shuttingDown } from "../../common/errors.ts";
import type { ChangeSet } from "../storage/stored_kind.ts";
import type { AlarmJob } from "./alarm_jobs.ts";
import type { Context } from "./context.ts";
import type { FlushSteps, Host } from "./host.ts";
import { State, type Written } from "./state.ts";

/** All that the engine knows of clients. */
export interface EngineListener {
  /** A commit has been made. It is not durable yet, so nothing of it may be sent. */
  committed(changes: ChangeSet): void;
  /** A flush has made all of the state durable. After a new trim point, clients should learn the cursor. */
  durable(written: Written | undefined, newTrimPoint: boolean): void;
  /** A write has failed, and the state is again what is stored. */
  undone(): void;
  /** Whether a session still has work under way, and so must not expire. */
  uses(session: string): boolean;
}

/** What one part of a hub may use: some members of the state, and some methods of the group commit. */
export type StateView<Members extends keyof State, Methods extends keyof GroupCommit = never> =
  & { readonly state: Pick<State, Members> }
  & Pick<GroupCommit, Methods>;

/** For the parts that only wait for a flush. */
export type FlushScheduler = Pick<GroupCommit, "requestFlush" | "after" | "whenWritable">;

/** Called once the batch is durable, or with the error that undid it. */
type Waiter = (error?: UplinkError) => void;

/**
 * ```text
 *             a commit             the turn ends              the host has synced
 * notifying ◀────────▶ collecting ──────────────▶ writing ──────────────────────▶ sending
 *                       ▲   ▲ │                                                      │
 *                       │   │ └─ the hub wakes ─▶ restoring ─┐                       │
 *                       │   └────────────────────────────────┘                       │
 *                       └────────────────────────────────────────────────────────────┘
 * ```
 * Only `collecting` may start a transaction. In the other phases `whenWritable` puts work off.
 */
type Phase = "collecting" | "notifying" | "writing" | "sending" | "restoring";

/** The flush that is under way. */
interface Flush {
  waiters: Waiter[];
  written: Written | undefined;
  newTrimPoint: boolean;
}

const RETRY_MS = 10_000;
/** The alarm is not moved by this little: that is only noise between two clocks, and each move is billed. */
const SLACK_MS = 2;
/** Later work gets its alarm from this one. Cloudflare refuses an alarm after 2189. */
const MAX_ALARM_MS = 50 * 365 * 24 * 3_600_000;

/** Writes all the commits of one turn of the event loop as one batch, and only then lets them be sent. */
export class GroupCommit {
  readonly #jobs: AlarmJob[] = [];
  readonly #steps: FlushSteps = { write: () => this.#write(), finish: (failure) => this.#finish(failure) };
  #phase: Phase = "collecting";
  #state: State | undefined;
  #everLoaded = false;
  /** Set for good by `close`, with a reason if the server goes on. */
  #closed: { reason?: UplinkError } | undefined;
  #flushRequested = false;
  #flush: Flush | undefined;
  #waiters: Waiter[] = [];
  #postponed: (() => void)[] = [];
  #compactAfter = 0;
  #alarmRan = false;
  #onWrite: ((state: State) => void) | undefined;

  constructor(
    private readonly context: Context,
    private readonly host: Host,
    private readonly listener: EngineListener,
  ) {}

  /** Loaded on first use, and again after a failed write or a shortage of memory. Loading runs no app code. */
  get state(): State {
    return this.#state ?? this.#load();
  }

  get idle(): boolean {
    return !this.#flushRequested && this.writable;
  }

  get closed(): boolean {
    return this.#closed !== undefined;
  }

  get writable(): boolean {
    return this.#phase === "collecting";
  }

  /** Whether a flush is under way, so that the listener is called without another request. */
  get flushing(): boolean {
    return this.#phase === "writing" || this.#phase === "sending";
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

  /** Makes this turn end with a flush, which writes the batch, sets the alarm and calls the listener. */
  requestFlush(): void {
    if (this.#flushRequested) return;
    this.host.endTurn(this.#steps);
    this.#flushRequested = true;
  }

  after(waiter: Waiter): void {
    this.#waiters.push(waiter);
    this.requestFlush();
  }

  /** Settles once all that the state holds now is on disk. */
  durable(): Promise<void> {
    return new Promise((resolve, reject) => this.after((error) => error ? reject(error) : resolve()));
  }

  /** Settles after the next flush. If that fails, it is reported, and the callers in its batch are told. */
  nextBatch(): Promise<void> {
    return new Promise((resolve) => this.after(() => resolve()));
  }

  /** The state is ahead of the disk, so what `work` returns or throws must wait for the next write. */
  async whenDurable<T>(work: () => T): Promise<T> {
    try {
      return work();
    } finally {
      await this.durable();
    }
  }

  /** Messages to clients are built from the state, so a task that changes it waits until they are sent. */
  whenWritable(task: () => void): void {
    if (this.writable) return task();
    this.#postponed.push(task);
    if (this.#phase === "notifying") this.requestFlush();
  }

  /** Runs `work` to the end before any task that it gives to `whenWritable`. */
  restore(work: () => void): void {
    this.#phase = "restoring";
    this.context.isolate(work);
    this.#resume();
  }

  /** Tells the listener of a commit. Work that the listener starts is put off until after the next flush. */
  committed(changes: ChangeSet): void {
    const before = this.#phase;
    if (this.writable) this.#phase = "notifying";
    this.context.isolate(() => this.listener.committed(changes));
    this.#phase = before;
  }

  /** If this rejects, the alarm has not been set again, and the host must retry. */
  async runAlarm(): Promise<void> {
    try {
      if (!this.#state) this.#load();
      for (const job of this.#jobs) job.run();
      this.#alarmRan = true;
    } catch (error) {
      this.context.report(error, "the alarm");
      throw error;
    }
    await this.durable();
  }

  close(reason?: UplinkError): void {
    this.#closed = { reason };
    this.#unload();
  }

  #load(): State {
    if (this.#closed) throw this.#closed.reason ?? shuttingDown();
    const { storage, memory } = this.host;
    this.#state = new State(storage, this.context, memory, {
      changed: () => this.requestFlush(),
      unload: () => this.#unload(),
    });
    this.#everLoaded = true;
    return this.#state;
  }

  #unload(): void {
    this.#state?.close();
    this.#state = undefined;
  }

  #write(): void {
    this.#flushRequested = false;
    this.#phase = "writing";
    const flush: Flush = this.#flush = { waiters: this.#waiters, written: undefined, newTrimPoint: false };
    this.#waiters = [];
    if (this.#closed) throw shuttingDown();
    if (!this.#everLoaded) return;
    const { state } = this;
    const now = this.context.clock.steady();
    this.context.monitor?.writing(state);
    flush.written = state.write();
    try {
      if (now >= this.#compactAfter) flush.newTrimPoint = state.compact(now);
    } catch (error) {
      // The log still has every change, so the hub can go on.
      this.context.report(error, "storage");
      this.#compactAfter = now + RETRY_MS;
    }
    // A batch that has been appended must not be reported as failed.
    this.context.isolate(() => this.#onWrite?.(state));
    this.context.isolate(() => this.#setAlarm(state, now));
  }

  /** Brings the hub's one alarm forward to the earliest job, or to the log's next trim. */
  #setAlarm({ log }: State, now: number): void {
    const { clock, hibernates, limits } = this.context;
    const { alarm } = this.host;
    // A late trim does no harm, so it is not worth waking a hub early.
    let due = Math.max(log.dueAt, this.#compactAfter, hibernates ? now + 1.5 * limits.retentionMs : 0);
    let exact = Infinity;
    for (const job of this.#jobs) {
      try {
        due = Math.min(due, job.dueAt());
        exact = Math.min(exact, job.dueOn?.() ?? Infinity);
      } catch (error) {
        // The job may have work, so it is asked again later.
        this.context.report(error, "storage");
        due = Math.min(due, now + RETRY_MS);
      }
    }
    const time = Math.ceil(clock.now() + Math.max(1, due - now));
    if (Math.min(time + SLACK_MS, exact) < (alarm.time ?? Infinity)) {
      const capped = Math.min(time, exact, clock.now() + MAX_ALARM_MS);
      if (capped < (alarm.time ?? Infinity)) alarm.set(capped);
    }
    if (this.#alarmRan) alarm.handled?.();
    this.#alarmRan = false;
  }

  /** Each step is isolated, as an error must not keep the flush from ending. */
  #finish(failure: { cause: unknown } | undefined): void {
    const { waiters, written, newTrimPoint } = this.#flush!;
    this.#flush = undefined;
    let error: UplinkError | undefined;
    if (failure) {
      this.#unload();
      if (!this.#closed) this.context.report(failure.cause, "storage");
      error = this.#closed?.reason ??
        Object.assign(retryable("storage_failed", "The server could not save the change"), failure);
    }
    this.#phase = "sending";
    this.context.isolate(() => this.context.monitor?.written(error));
    for (const waiter of waiters) this.context.isolate(() => waiter(error));
    if (!this.#closed) {
      if (error) this.context.isolate(() => this.listener.undone());
      this.context.isolate(() => this.listener.durable(error ? undefined : written, !error && newTrimPoint));
    }
    this.#resume();
    if (this.#everLoaded && !this.#closed) {
      this.context.isolate(() => this.#jobs.forEach((job) => job.flushed?.(!!error)));
    }
  }

  #resume(): void {
    this.#phase = "collecting";
    if (this.#postponed.length === 0) return;
    for (const task of this.#postponed.splice(0)) this.context.isolate(task);
  }
}
