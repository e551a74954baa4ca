// Messages between hubs belong to a hub's name, and not to its data. So they outlive a destroy or an import.
import { UplinkError } from "../../../protocol/errors.ts";
import { reportEntry, toEntryError } from "../background/schedule/outcomes.ts";
import type { Context } from "../engine/context.ts";
import type { Host } from "../engine/host.ts";
import { State } from "../engine/state.ts";
import type { ScheduleEntry } from "../kinds/schedule/schedule.ts";
import type { HubStorage } from "../storage/sql.ts";

/** Entries copied between two pauses. A pause lets the other hubs of the process run. */
const PAGE_ENTRIES = 100;

/**
 * Copies the received messages of a hub that has just ended to the rows that will replace it. They are read
 * from storage, because the sender still delivers a message whose batch was never written.
 * `stage` is called only if there are messages, and `pause` may reject to stop.
 */
export async function handOverMessages(
  context: Context,
  { storage, memory }: Pick<Host, "storage" | "memory">,
  { stage, pause, reason }: { stage(): HubStorage; pause(): Promise<void>; reason: UplinkError },
): Promise<void> {
  const opened: State[] = [];
  const open = (rows: HubStorage): State => {
    opened.push(new State(rows, context, memory, { changed() {}, unload() {} }));
    return opened.at(-1)!;
  };
  try {
    const { schedule } = open(storage);
    if (!schedule.hasMessages) return;
    const staged = stage();
    const next = open(staged);
    const save = (): void => staged.sql.transaction(() => void (next.write() && next.log.checkpoint()));
    for (const page of schedule.messagePages(PAGE_ENTRIES)) {
      for (const entry of page.filter(({ key }) => !next.schedule.get(key))) {
        const kept = hasBegun(context, entry) ? toInterrupted(context, entry, reason) : entry;
        next.schedule.inherit(kept, context.clock.now());
        if (next.full) save();
      }
      save();
      await pause();
    }
  } finally {
    for (const state of opened) state.close();
  }
}

/** An action that was tried and did not commit has had no effect. A task may have had any. */
function hasBegun({ definition }: Context, { name, status, attempt }: ScheduleEntry): boolean {
  return status !== "failedMessage" && !!attempt && !!definition.actions.match(name)?.rule.task;
}

/** A task that was interrupted fails, so that a person decides whether it should run again on other data. */
function toInterrupted(context: Context, entry: ScheduleEntry, reason: UplinkError): ScheduleEntry {
  const { code, message } = reason;
  const cause = new UplinkError(code, `${message} before the task "${entry.name}" had finished`);
  const failed: ScheduleEntry = { ...entry, status: "failedMessage", error: toEntryError(cause) };
  reportEntry(context, failed, cause);
  return failed;
}
