import { MESSAGE_TTL_MS } from "../background/messages/message_batch.ts";
import type { AlarmJob } from "../engine/alarm_jobs.ts";
import type { Context } from "../engine/context.ts";
import type { StateView } from "../engine/group_commit.ts";
import type { State } from "../engine/state.ts";

type Members = "database" | "counters" | "log" | "batch" | "records" | "receivedOffsets" | "destroyed";

const RETRY_MS = 10_000;
const MARK_LIFE_MS = 2 * MESSAGE_TTL_MS;
const SWEEPS_AT_ONCE = 500;

/** Whether all that was stored has ended or aged, so that erasing the hub loses nothing. */
export function isVacant(state: Pick<State, Members>): boolean {
  return isBare(state) && state.receivedOffsets.firstTime === undefined;
}

/** Vacant, except perhaps for the marks that keep a message from being taken twice. */
function isBare({ database, counters: { counts }, log, batch, records }: Pick<State, Members>): boolean {
  return counts.stores === 0 && counts.sessions === 0 && database.stored && log.dueAt === Infinity &&
    !database.meta.listed && !database.meta.untold && batch.empty && records.allHave("disposable");
}

/** Keeps an alarm set for as long as there is something to erase, so that no crash leaves it behind. */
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
    if (!isBare(state)) return Infinity;
    const marksLast = (state.receivedOffsets.firstTime ?? -Infinity) + MARK_LIFE_MS - clock.now();
    return clock.steady() + Math.max(0, marksLast) + RETRY_MS;
  }

  /** The erasing itself follows the write that ends the alarm's turn. */
  run(): void {
    const { state } = this.batches;
    if (!isBare(state)) return;
    const before = this.context.clock.now() - MARK_LIFE_MS;
    for (let i = 0; i < SWEEPS_AT_ONCE && (state.receivedOffsets.firstTime ?? Infinity) < before; i++) {
      state.receivedOffsets.sweep("", before);
    }
  }
}
