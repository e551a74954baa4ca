import type { ScheduleStatus } from "../../app/schedule_types.ts";
import type { Context } from "../engine/context.ts";
import type { Engine } from "../engine/engine.ts";
import type { Commit, Recorder, Sample } from "./recorder.ts";

/** The last commit that the asker has, and the recording that it is of. */
export interface PulseQuery {
  recording: string;
  after: number;
}

/** What a hub has been doing. */
export interface Pulse {
  now: number;
  recording: string;
  commits: Commit[];
  samples: Sample[];
  schedule: Record<ScheduleStatus, number>;
  /** The patterns that can be dispatched. */
  actions: string[];
}

export function takePulse(
  { clock, definition: { actions } }: Context,
  { batches }: Engine,
  recorder: Recorder,
  { recording, after }: PulseQuery,
): Pulse {
  recorder.sample();
  const { failedMessage, ...counts } = batches.state.schedule.counts;
  return {
    now: clock.now(),
    recording: recorder.id,
    commits: recorder.commitsAfter(recording === recorder.id ? after : 0),
    samples: [...recorder.samples],
    schedule: { ...counts, failed: counts.failed + failedMessage },
    actions: actions.declared.filter((pattern) => !actions.match(pattern)?.rule.task),
  };
}
