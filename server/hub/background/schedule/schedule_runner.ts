import { UplinkError } from "../../../../protocol/errors.ts";
import type { Payload } from "../../../../protocol/payload.ts";
import type { Context } from "../../engine/context.ts";
import type { StateView } from "../../engine/group_commit.ts";
import type { SessionlessActions } from "../../engine/sessionless.ts";
import type { ScheduleEntry } from "../../kinds/schedule/schedule.ts";
import { tooManyOutgoing } from "../../kinds/schedule/staged_schedule.ts";
import type { Outcomes } from "./outcomes.ts";

interface Run {
  entry: ScheduleEntry;
  /** Set if the handler must not run: the entry was cancelled, or a write failed and it has to begin again. */
  dropped: boolean;
}

/** Entries in one turn, so that clients are still served when many are due. */
const AT_ONCE = 500;
/** For an action that throws with `retry`, which means that it had no effect and may work later. */
const ATTEMPTS = 5;

/** Runs the pending entries in order. An entry is deleted in the same batch as its action's effects. */
export class ScheduleRunner {
  /** The run that is waiting to commit. The other entries wait behind it, as a session's actions do. */
  #waiting: Run | undefined;

  constructor(
    private readonly context: Context,
    private readonly engine: {
      batches: StateView<"schedule" | "outbox", "full" | "requestFlush">;
      sessionless: SessionlessActions;
    },
    private readonly outcomes: Outcomes,
    private readonly stopped: () => boolean,
  ) {}

  get busy(): boolean {
    return this.#waiting !== undefined;
  }

  get dueOn(): number {
    if (this.#waiting) return this.#current(this.#waiting.entry) ? Infinity : 0;
    return Math.min(this.engine.batches.state.schedule.firstAt("pending"), this.outcomes.dueOn);
  }

  run(): void {
    const { batches } = this.engine;
    const now = this.context.clock.now();
    for (let i = 0; i < AT_ONCE && this.dueOn <= now && !batches.full; i++) {
      if (this.stopped()) return;
      if (this.#waiting) {
        // It is due only if its entry has been cancelled or replaced.
        this.#waiting.dropped = true;
        this.#waiting = undefined;
      } else if (this.outcomes.dueOn <= now) this.outcomes.forgetOldest();
      else this.#begin(batches.state.schedule.first("pending")!);
    }
  }

  /** For a destroyed hub, which runs no more entries. The messages that were due by `time` are still sent. */
  sendDue(time: number): void {
    const { schedule } = this.engine.batches.state;
    for (let after = "";;) {
      const positions = schedule.positions("pending", AT_ONCE, after);
      for (const entry of positions.map((position) => schedule.at(position))) {
        if (entry.at > time) return;
        if (entry.hub !== undefined) this.#send(entry, entry.hub);
      }
      if (positions.length < AT_ONCE) return;
      after = positions.at(-1)!;
    }
  }

  #begin(first: ScheduleEntry): void {
    const { batches } = this.engine;
    if (first.hub !== undefined) return this.#send(first, first.hub);
    if (this.#waitsForEarlier(first)) return;
    const entry = batches.state.schedule.withOwnId(first);
    if (this.context.definition.actions.match(entry.name)?.rule.task) {
      return void batches.state.schedule.change(entry, { status: "queued" });
    }
    this.#runAction(entry);
  }

  #runAction(entry: ScheduleEntry): void {
    const run: Run = { entry, dropped: false };
    const [params, bytes]: Payload = JSON.parse(entry.payload);
    const background = { undone: () => void (run.dropped = true) };
    const call = { action: entry.name, params, bytes, actionId: entry.id, trusted: true, background };
    const waiting = this.engine.sessionless.run(call, {
      mayCommit: () => this.#claim(run),
      committed: (outcome) => outcome.ok || this.#failed(run.entry, outcome.cause),
    });
    if (!waiting) return;
    this.#waiting = run;
    waiting.catch((error) => this.context.report(error, "the hub")).then(() => {
      if (this.#waiting === run) this.#waiting = undefined;
      this.engine.batches.requestFlush();
    });
  }

  /** Takes the entry out of the schedule before the handler runs, so that the handler may use its key again. */
  #claim(run: Run): boolean {
    const entry = !run.dropped && !this.stopped() && this.#current(run.entry);
    if (entry) this.outcomes.done(run.entry = entry);
    return !!entry;
  }

  #failed(entry: ScheduleEntry, cause: unknown): void {
    if (!(cause instanceof UplinkError && cause.retry)) return this.outcomes.failed(entry, cause);
    const tried = { ...entry, attempt: (entry.attempt ?? 0) + 1 };
    const retry = this.outcomes.retry(tried, cause, ATTEMPTS);
    if (retry) this.engine.batches.state.schedule.setRetrying(retry);
    else this.outcomes.failed(tried, cause);
  }

  /** Defers a message while an earlier one from its sender waits for a retry, so that they stay in order. */
  #waitsForEarlier(entry: ScheduleEntry): boolean {
    const { schedule } = this.engine.batches.state;
    const key = entry.from === undefined ? undefined : schedule.sender(entry.from).retrying;
    const at = key === undefined ? entry.at : schedule.get(key)!.at;
    if (at > entry.at) schedule.defer(entry, at);
    return at > entry.at;
  }

  /** The entry as it is stored now. Undefined if it has been cancelled or replaced. */
  #current({ key, id, payload }: ScheduleEntry): ScheduleEntry | undefined {
    const entry = this.engine.batches.state.schedule.get(key);
    return entry?.id === id && entry.payload === payload ? entry : undefined;
  }

  #send(entry: ScheduleEntry, hub: string): void {
    const { outbox } = this.engine.batches.state;
    const { clock, limits } = this.context;
    this.outcomes.done(entry);
    // The message was accepted long ago, and waiting would put it out of order. So it may exceed `limits.outgoing` by
    // the room that it had in the schedule.
    const room = limits.outgoing + (entry.repeat ? 0 : limits.scheduled);
    if (outbox.size < room) outbox.add(hub, entry, clock.now());
    else this.outcomes.failed(entry, tooManyOutgoing(limits.outgoing));
  }
}
