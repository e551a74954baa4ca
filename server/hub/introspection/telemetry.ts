import { UplinkError } from "../../../protocol/errors.ts";
import type { ActionObservation, Observation } from "../../app/observation.ts";
import type { ActionCall, ActionOutcome, Caller, Ready } from "../engine/action_call.ts";
import type { Context } from "../engine/context.ts";
import type { GroupCommit } from "../engine/group_commit.ts";
import type { Effects, Monitor } from "../engine/monitor.ts";
import type { State } from "../engine/state.ts";
import type { ScheduleEntry } from "../kinds/schedule/schedule.ts";
import { type Change, describeEffects, Recorder } from "./recorder.ts";

/** An action that has begun, and whose outcome is not durable yet. */
interface Run {
  began: number;
  error?: string;
  changes?: Change[];
  repeated?: boolean;
}

/** How long a hub goes on recording after an inspector last asked. */
const RECORDING_MS = 60_000;
const UNKNOWN = "(unknown)";

/** Makes the observations for `observe` and the inspector. It is the hub's monitor while either needs them. */
export class Telemetry implements Monitor {
  readonly #hubPattern: string;
  #recording: { recorder: Recorder; until: number } | undefined;
  #running: Run | undefined;
  #batch: { began: number; commits: number; size: number } | undefined;

  constructor(
    private readonly context: Context,
    private readonly batches: Pick<GroupCommit, "after">,
    private readonly links: { readonly size: number },
  ) {
    this.#hubPattern = context.definition.hubs.patternOf(context.name) ?? UNKNOWN;
    if (context.definition.options.observe) context.monitor = this;
  }

  /** Starts a recording, or extends the current one. */
  record(): Recorder {
    const recorder = this.#recorder() ?? new Recorder(this.context.clock, this.links);
    this.#recording = { recorder, until: this.context.clock.steady() + RECORDING_MS };
    this.context.monitor = this;
    return recorder;
  }

  action(call: ActionCall, prepare: () => Ready | Promise<Ready>): Ready | Promise<Ready> {
    const run: Run = { began: this.context.clock.steady() };
    const ready = prepare();
    const monitored = (prepared: Ready): Ready => () => this.#run(call, run, prepared);
    return ready instanceof Promise ? ready.then(monitored) : monitored(ready);
  }

  repeated(): void {
    if (this.#running) this.#running.repeated = true;
  }

  committed({ user, session }: Caller, effects: Effects): void {
    const recorder = this.#recorder();
    if (!recorder) return;
    const changes = describeEffects(effects);
    if (this.#running) return void (this.#running.changes = changes);
    const began = this.context.clock.steady();
    const source = session === undefined ? "host" : "hook";
    this.batches.after((error) =>
      recorder.add({ ...this.#span(began, error?.code), source, user: user?.id, changes })
    );
  }

  attempted({ name, attempt = 1 }: ScheduleEntry, began: number, failure?: { cause: unknown }): void {
    const span = this.#span(began, failure && codeOf(failure.cause));
    this.#observe({ type: "task", hub: this.#hubPattern, pattern: this.#patternOf(name), attempt, ...span });
  }

  writing({ batch, log }: Pick<State, "batch" | "log">): void {
    if (batch.empty) return;
    const commits = Math.max(1, batch.seq - log.head.seq);
    this.#batch = { began: this.context.clock.steady(), commits, size: batch.size };
  }

  written(error: unknown): void {
    if (!this.#batch) return;
    const { began, commits, size } = this.#batch;
    this.#batch = undefined;
    const span = this.#span(began, error ? codeOf(error) : undefined);
    this.#observe({ type: "batch", hub: this.#hubPattern, commits, size, ...span });
  }

  opened(): void {
    this.#recorder()?.sample();
    this.#observe({ ...this.#connection(), event: "opened" });
  }

  closed(since: number | undefined, reason: string, error: string | undefined): void {
    const observation = this.#connection();
    const time = Math.min(since ?? Infinity, observation.time);
    const span = { time, duration: observation.time - time, ...error && { error: toLabel(error) } };
    this.#recorder()?.sample();
    this.#observe({ ...observation, ...span, event: "closed", reason: toLabel(reason) });
  }

  refused(error: string): void {
    this.#observe({ ...this.#connection(), event: "refused", error: toLabel(error) });
  }

  #run(call: ActionCall, run: Run, ready: Ready): ActionOutcome {
    this.#running = run;
    try {
      const outcome = ready();
      if (!outcome.ok) run.error = outcome.error.code;
      return outcome;
    } catch (error) {
      run.error = codeOf(error);
      throw error;
    } finally {
      this.#running = undefined;
      // A failed write replaces the handler's outcome, as it does for the caller.
      if (!run.repeated) this.batches.after((failure) => this.#ended(call, run, failure?.code ?? run.error));
    }
  }

  #ended(call: ActionCall, { began, changes = [] }: Run, error: string | undefined): void {
    const [span, source] = [this.#span(began, error), sourceOf(call)];
    const action = typeof call.action === "string" ? call.action : UNKNOWN;
    this.#recorder()?.add({ ...span, action, source, user: call.user?.id, changes });
    const pattern = this.#patternOf(call.action);
    this.#observe({ type: "action", hub: this.#hubPattern, pattern, source, ...span });
  }

  /** The current recorder, if any. It needs no timer, as the first call after a recording's end removes it. */
  #recorder(): Recorder | undefined {
    if (!this.#recording) return;
    if (this.context.clock.steady() < this.#recording.until) return this.#recording.recorder;
    this.#recording = undefined;
    if (!this.context.definition.options.observe) this.context.monitor = this.#batch = undefined;
  }

  #connection(): { type: "connection"; hub: string; time: number; duration: number } {
    return { type: "connection", hub: this.#hubPattern, time: this.context.clock.now(), duration: 0 };
  }

  #span(began: number, error: string | undefined): { time: number; duration: number; error?: string } {
    const { clock } = this.context;
    const duration = clock.steady() - began;
    const time = clock.now() - duration;
    return error === undefined ? { time, duration } : { time, duration, error: toLabel(error) };
  }

  #patternOf(name: string): string {
    const { definition } = this.context;
    const action = definition.find(definition.actions, name);
    // An undeclared name comes from the client and may hold anything, so it is not passed on.
    return action ? definition.actions.patternOf(action.key)! : UNKNOWN;
  }

  #observe(observation: Observation): void {
    const report = (error: unknown): void => this.context.report(error, "observe");
    try {
      const returned: unknown = this.context.definition.options.observe?.(observation);
      if (returned) Promise.resolve(returned).catch(report);
    } catch (error) {
      report(error);
    }
  }
}

function sourceOf({ session, background, trusted }: ActionCall): ActionObservation["source"] {
  if (session !== undefined) return "session";
  if (background) return "background";
  return trusted ? "host" : "request";
}

function codeOf(error: unknown): string {
  return error instanceof UplinkError ? error.code : "internal";
}

/** An app may use a sentence as an error code, and a sentence may quote params, which must not leak. */
function toLabel(code: string): string {
  return typeof code === "string" && /^[\w.-]{1,64}$/.test(code) ? code : "(other)";
}
