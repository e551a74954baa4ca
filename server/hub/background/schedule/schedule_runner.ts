import { UplinkError } from "../../../../protocol/errors.ts";
import type { Payload } from "../../../../protocol/payload.ts";
import type { Ready } from "../../engine/actions.ts";
import type { Context } from "../../engine/context.ts";
import { tooManyOutgoing } from "../../kinds/schedule/staged_schedule.ts";
import type { ScheduleEntry } from "../../kinds/schedule/schedule.ts";
import type { Outcomes } from "./outcomes.ts";
import type { Parts } from "../parts.ts";

/** An entry's action between its `prepare` and its commit. */
interface Begun {
  entry: ScheduleEntry;
  ready?: Ready;
  failure?: { cause: unknown };
  /** A write failed before it could prepare, so it has to begin again. */
  undone?: boolean;
}

/** So that clients get their turn when much is due at once. */
const AT_ONCE = 500;
/** For an action that throws with `retry`, which means that it had no effect and may work later. */
const ATTEMPTS = 5;

/** Runs the pending entries, by time and then in the order made. An entry leaves in the batch of its effects. */
export class ScheduleRunner {
  /** The others wait behind it, as a session's actions do. */
  #begun: Begun | undefined;

  constructor(
    private readonly context: Context,
    private readonly engine: Pick<Parts, "batches" | "runner">,
    private readonly outcomes: Outcomes,
  ) {}

  get busy(): boolean {
    return this.#begun !== undefined;
  }

  get dueOn(): number {
    if (this.#begun) return this.#begun.ready || !this.#current(this.#begun) ? 0 : Infinity;
    return Math.min(this.engine.batches.state.schedule.firstAt("pending"), this.outcomes.dueOn);
  }

  run(): void {
    const { batches } = this.engine;
    const now = this.context.clock.now();
    for (let i = 0; i < AT_ONCE && this.dueOn <= now && !batches.full; i++) {
      if (batches.state.counters.counts.destroyed) return;
      if (this.#begun) this.#commit(this.#begun);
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
    const { batches, runner } = this.engine;
    if (first.hub !== undefined) return this.#post(first, first.hub);
    if (this.#waitsForEarlier(first)) return;
    const entry = batches.state.schedule.withOwnId(first);
    if (this.context.definition.actions.match(entry.name)?.rule.task) {
      return void batches.state.schedule.change(entry, { status: "queued" });
    }
    const begun: Begun = { entry };
    const [params, bytes]: Payload = JSON.parse(entry.payload);
    const caught = (cause: unknown): void => void (begun.failure = { cause });
    const undone = (): void => void (begun.undone = true);
    const call = { action: entry.name, params, bytes, actionId: entry.id, trusted: true, caught, undone };
    const ready = runner.prepare(call, undefined);
    if (!(ready instanceof Promise)) return this.#commit(Object.assign(begun, { ready }));
    this.#begun = begun;
    ready.then((late) => {
      begun.ready = late;
      batches.requestFlush();
    });
  }

  #commit(begun: Begun): void {
    this.#begun = undefined;
    const entry = this.#current(begun);
    if (!entry || begun.undone) return;
    // First, so that the handler may use the key again.
    this.outcomes.done(entry);
    begun.ready!();
    if (begun.failure) this.#failed(entry, begun.failure.cause);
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
  #current({ entry: { key, id, payload } }: Begun): ScheduleEntry | undefined {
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
