import type { ScheduleStatus } from "../../app/schedule_types.ts";
import type { HubParts } from "./hub_parts.ts";
import type { Commit, Sample } from "./recorder.ts";
import { type HubStats, hubStats } from "./stats.ts";

/** The number of the last commit that the inspector has, and the id of the recording that numbered it. */
export interface ActivityQuery {
  recording: string;
  after: number;
}

/** What a hub has been doing. */
export interface Activity {
  stats: HubStats;
  now: number;
  recording: string;
  commits: Commit[];
  samples: Sample[];
  schedule: Record<ScheduleStatus, number>;
  /** The patterns that can be dispatched. */
  actions: string[];
}

/** Also makes the hub record its commits for a while. */
export function readActivity(hub: HubParts, { recording, after }: ActivityQuery): Activity {
  const { context: { clock, definition: { actions } }, engine: { batches } } = hub;
  const recorder = hub.telemetry.record();
  recorder.sample();
  const { failedMessage, ...counts } = batches.state.schedule.counts;
  return {
    stats: hubStats(hub),
    now: clock.now(),
    recording: recorder.id,
    commits: recorder.commitsAfter(recording === recorder.id ? after : 0),
    samples: [...recorder.samples],
    schedule: { ...counts, failed: counts.failed + failedMessage },
    actions: actions.declared.filter((pattern) => !actions.match(pattern)?.rule.task),
  };
}
