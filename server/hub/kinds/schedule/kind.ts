import type { StoredKind } from "../../storage/stored_kind.ts";
import { Outbox, ReceivedOffsets } from "./hub_messages.ts";
import { Schedule } from "./schedule.ts";
import { type ScheduleTables, StagedSchedule } from "./staged_schedule.ts";

/** The schedule, with the messages between hubs. It logs whole records, so it needs no replay. */
export const SCHEDULE: StoredKind<ScheduleTables, never, StagedSchedule> = {
  records: {
    "schedule:summary": ["bookkeeping", "disposable"],
    "post:": ["unexported", "bookkeeping"],
    "post:summary": ["disposable"],
    "post:mark:": ["disposable"],
  },
  open: ({ context, database, records, batch, log }) => ({
    context,
    schedule: new Schedule(records, batch, database, context.name),
    outbox: new Outbox(records, batch, log),
    receivedOffsets: new ReceivedOffsets(records, batch),
  }),
  stage: (tables, tx) => new StagedSchedule(tables, tx.now),
  wantsCheckpoint: ({ schedule }) => schedule.wantsCheckpoint,
};
