import { MESSAGE_TTL_MS } from "../background/messages/message_batch.ts";
import type { AlarmJob } from "../engine/alarm_jobs.ts";
import type { Context } from "../engine/context.ts";
import type { StateView } from "../engine/group_commit.ts";
import type { State } from "../engine/state.ts";

type Members = "database" | "counters" | "log" | "batch" | "records" | "receivedOffsets" | "destroyed";

const RETRY_MS = 10_000;
const OFFSET_TTL_MS = 2 * MESSAGE_TTL_MS;
const SWEEPS_AT_ONCE = 500;

/** Whether all that was stored has been deleted or has expired, so that erasing the hub loses nothing. */
export function isErasable(state: Pick<State, Members>): boolean {
  return hasOnlyOffsets(state) && state.receivedOffsets.firstTime === undefined;
}

/** Whether nothing is left but received offsets, which keep a message from being taken twice. */
function hasOnlyOffsets({ database, counters, log, batch, records }: Pick<State, Members>): boolean {
  const { counts } = counters;
  return counts.stores === 0 && counts.sessions === 0 && database.stored && log.dueAt === Infinity &&
    !database.meta.listed && !database.meta.untold && batch.empty && records.allHave("disposable");
}

/** Keeps an alarm set while there is something to erase, so that a crash cannot leave it behind. */
export class EraseJob implements AlarmJob {
  constructor(
    private readonly context: Context,
    private readonly batches: StateView<Members>,
    private readonly importing: () => boolean,
  ) {}

  dueAt(): number {
    const { state } = this.batches;
    const { clock } = this.context;
    if (state.destroyed || this.importing()) return clock.steady() + RETRY_MS;
    if (!hasOnlyOffsets(state)) return Infinity;
    const offsetsExpireIn = (state.receivedOffsets.firstTime ?? -Infinity) + OFFSET_TTL_MS - clock.now();
    return clock.steady() + Math.max(0, offsetsExpireIn) + RETRY_MS;
  }

  /** Only drops expired offsets. The supervisor erases the hub after the write that follows. */
  run(): void {
    const { state } = this.batches;
    if (!hasOnlyOffsets(state)) return;
    const before = this.context.clock.now() - OFFSET_TTL_MS;
    for (let i = 0; i < SWEEPS_AT_ONCE && (state.receivedOffsets.firstTime ?? Infinity) < before; i++) {
      state.receivedOffsets.deleteStale("", before);
    }
  }
}
