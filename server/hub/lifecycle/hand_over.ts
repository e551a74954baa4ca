// Messages between hubs belong to a hub's name, and not to its data. So they outlive a destroy or an import.
import { UplinkError } from "../../../protocol/errors.ts";
import { reportEntry, toEntryError } from "../background/schedule/outcomes.ts";
import type { Context } from "../engine/context.ts";
import type { Host } from "../engine/host.ts";
import { State } from "../engine/state.ts";
import type { ScheduleEntry } from "../kinds/schedule/schedule.ts";
import type { HubStorage } from "../storage/sql.ts";

/** Copied between two pauses, in which the other hubs of the process get their turn. */
const PAGE_ENTRIES = 100;

/**
 * Copies the messages of a hub that has just ended to the rows that will take its place. It reads them from
 * storage: a message that was taken in a batch that was never written is still its sender's to deliver.
 * `stage` is called only if there is a message. `pause` may reject to stop it. Resolves to whether there was one.
 */
export async function handOverMessages(
  context: Context,
  { storage, memory }: Pick<Host, "storage" | "memory">,
  { stage, pause, reason }: { stage(): HubStorage; pause(): Promise<void>; reason: UplinkError },
): Promise<boolean> {
  const opened: State[] = [];
  const open = (rows: HubStorage): State => {
    opened.push(new State(rows, context, memory, { changed() {}, unload() {} }));
    return opened.at(-1)!;
  };
  try {
    const { schedule } = open(storage);
    if (!schedule.hasMessages) return false;
    const staged = stage();
    const next = open(staged);
    const save = (): void => staged.sql.transaction(() => void (next.write() && next.log.checkpoint()));
    for (const page of schedule.messagePages(PAGE_ENTRIES)) {
      for (const entry of page.filter(({ key }) => !next.schedule.get(key))) {
        const kept = hasBegun(context, entry) ? cutShort(context, entry, reason) : entry;
        next.schedule.inherit(kept, context.clock.now());
        if (next.full) save();
      }
      save();
      await pause();
    }
    return true;
  } finally {
    for (const state of opened) state.close();
  }
}

/** An action that was tried and did not commit has had no effect. A task may have had any. */
function hasBegun({ definition }: Context, { name, status, attempt }: ScheduleEntry): boolean {
  return status !== "failedMessage" && !!attempt && !!definition.actions.match(name)?.rule.task;
}

/** Whether a task should start again on other data is for someone to decide. */
function cutShort(context: Context, entry: ScheduleEntry, { code, message }: UplinkError): ScheduleEntry {
  const cause = new UplinkError(code, `${message} before the task "${entry.name}" had finished`);
  const failed: ScheduleEntry = { ...entry, status: "failedMessage", error: toEntryError(cause) };
  reportEntry(context, failed, cause);
  return failed;
}
