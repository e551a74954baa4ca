import { UplinkError } from "../../../../protocol/errors.ts";
import type { Payload } from "../../../../protocol/payload.ts";
import type { Context } from "../../engine/context.ts";
import type { StateView } from "../../engine/group_commit.ts";
import type { SessionlessActions } from "../../engine/sessionless.ts";
import type { ScheduleEntry } from "../../kinds/schedule/schedule.ts";
import { tooManyOutgoing } from "../../kinds/schedule/staged_schedule.ts";
import type { Outcomes } from "./outcomes.ts";

/** So that clients get their turn when much is due at once. */
const AT_ONCE = 500;
/** For an action that throws with `retry`, which means that it had no effect and may work later. */
const ATTEMPTS = 5;

/** Runs the pending entries, by time and then in the order made. An entry leaves in the batch of its effects. */
export class ScheduleRunner {
  /** The entry whose action is preparing. The others wait behind it, as a session's actions do. */
  #preparing: ScheduleEntry | undefined;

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
    return this.#preparing !== undefined;
  }

  get dueOn(): number {
    if (this.#preparing) return this.#current(this.#preparing) ? Infinity : 0;
    return Math.min(this.engine.batches.state.schedule.firstAt("pending"), this.outcomes.dueOn);
  }

  run(): void {
    const { batches } = this.engine;
    const now = this.context.clock.now();
    for (let i = 0; i < AT_ONCE && this.dueOn <= now && !batches.full; i++) {
      if (this.stopped()) return;
      // It is due only if it was cancelled meanwhile.
      if (this.#preparing) this.#preparing = undefined;
      else if (this.outcomes.dueOn <= now) this.outcomes.forgetOldest();
      else this.#begin(batches.state.schedule.first("pending")!);
    }
  }

  /** For a hub that is ending, and runs nothing more. The messages that were due by `time` still leave. */
  postDue(time: number): void {
    const { schedule } = this.engine.batches.state;
    for (let after = "";;) {
      const positions = schedule.positions("pending", AT_ONCE, after);
      for (const entry of positions.map((position) => schedule.at(position))) {
        if (entry.at > time) return;
        if (entry.hub !== undefined) this.#post(entry, entry.hub);
      }
      if (positions.length < AT_ONCE) return;
      after = positions.at(-1)!;
    }
  }

  #begin(first: ScheduleEntry): void {
    const { batches } = this.engine;
    if (first.hub !== undefined) return this.#post(first, first.hub);
    if (this.#waitsForEarlier(first)) return;
    const entry = batches.state.schedule.withOwnId(first);
    if (this.context.definition.actions.match(entry.name)?.rule.task) {
      return void batches.state.schedule.change(entry, { status: "queued" });
    }
    this.#runAction(entry);
  }

  #runAction(begun: ScheduleEntry): void {
    const [params, bytes]: Payload = JSON.parse(begun.payload);
    // A copy, to tell this run from a later one of the same entry.
    const run = this.#preparing = { ...begun };
    const giveUp = (): void => {
      if (this.#preparing === run) this.#preparing = undefined;
    };
    const call = {
      action: run.name,
      params,
      bytes,
      actionId: run.id,
      trusted: true,
      background: { undone: giveUp },
    };
    let entry: ScheduleEntry | undefined;
    try {
      this.engine.sessionless.run(call, {
        mayCommit: () => {
          entry = this.#preparing === run && !this.stopped() ? this.#current(run) : undefined;
          giveUp();
          // First, so that the handler may use the key again.
          if (entry) this.outcomes.done(entry);
          return entry !== undefined;
        },
        committed: (outcome) => outcome.ok || this.#failed(entry!, outcome.cause),
      })?.catch((error) => this.context.report(error, "the hub")).then(() => {
        giveUp();
        this.engine.batches.requestFlush();
      });
    } catch (error) {
      giveUp();
      throw error;
    }
  }

  #failed(entry: ScheduleEntry, cause: unknown): void {
    if (!(cause instanceof UplinkError && cause.retry)) return this.outcomes.failed(entry, cause);
    const tried = { ...entry, attempt: (entry.attempt ?? 0) + 1 };
    const waiting = this.outcomes.retry(tried, cause, ATTEMPTS);
    if (waiting) this.engine.batches.state.schedule.holdBehind(waiting);
    else this.outcomes.failed(tried, cause);
  }

  /** Puts a message off while an earlier one of its sender waits to be tried again, so that they stay in order. */
  #waitsForEarlier(entry: ScheduleEntry): boolean {
    const { schedule } = this.engine.batches.state;
    const key = entry.from === undefined ? undefined : schedule.sender(entry.from).retrying;
    const at = key === undefined ? entry.at : schedule.get(key)!.at;
    if (at > entry.at) schedule.defer(entry, at);
    return at > entry.at;
  }

  /** Nothing if it was cancelled or replaced while it prepared. */
  #current({ key, id, payload }: ScheduleEntry): ScheduleEntry | undefined {
    const entry = this.engine.batches.state.schedule.get(key);
    return entry?.id === id && entry.payload === payload ? entry : undefined;
  }

  #post(entry: ScheduleEntry, hub: string): void {
    const { outbox } = this.engine.batches.state;
    const { clock, limits } = this.context;
    this.outcomes.done(entry);
    // It was accepted long ago, and to wait here would put it out of order. So it keeps its place in the schedule's limit.
    const room = limits.outgoing + (entry.repeat ? 0 : limits.scheduled);
    if (outbox.size < room) outbox.add(hub, entry, clock.now());
    else this.outcomes.failed(entry, tooManyOutgoing(limits.outgoing));
  }
}
