import type { AlarmJob } from "./alarm_jobs.ts";
import type { Context } from "./context.ts";
import type { StateView } from "./group_commit.ts";

const AT_ONCE = 2000;

/** Deletes the items of cleared lists, in turns short enough that the hub goes on with its work. */
export class DeleteJob implements AlarmJob {
  constructor(private readonly context: Context, private readonly batches: StateView<"pendingDeletes">) {}

  dueAt(): number {
    return this.batches.state.pendingDeletes.empty ? Infinity : this.context.clock.steady();
  }

  run(): void {
    const { pendingDeletes } = this.batches.state;
    if (!pendingDeletes.empty) pendingDeletes.sweep(AT_ONCE);
  }
}
