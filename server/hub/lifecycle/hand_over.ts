// Messages between hubs belong to a hub's name, and not to its data. So they outlive a destroy or an import.
import { UplinkError } from "../../../protocol/errors.ts";
import { reportEntry, toEntryError } from "../background/outcomes.ts";
import type { Context } from "../engine/context.ts";
import type { Host } from "../engine/host.ts";
import type { ScheduleEntry } from "../storage/schedule.ts";
import type { Shelf } from "../storage/sql.ts";
import { State } from "../storage/state.ts";

/**
 * Copies the messages of a hub that has just ended to the rows that will take its place. It reads them from
 * storage: a message that was taken in a batch that was never written is still its sender's to deliver.
 * `stage` is called only if there is a message. Returns whether there was.
 */
export function handOverMessages(
  context: Context,
  { shelf, memory }: Pick<Host, "shelf" | "memory">,
  stage: () => Shelf,
  reason: UplinkError,
): boolean {
  const opened: State[] = [];
  const open = (rows: Shelf): State => {
    opened.push(new State(rows, context, memory, { changed() {}, forget() {} }));
    return opened.at(-1)!;
  };
  try {
    const { schedule } = open(shelf);
    const positions = schedule.messages();
    if (positions.length === 0) return false;
    const staged = stage();
    const next = open(staged);
    const save = (): void => staged.sql.transaction(() => void (next.write() && next.log.checkpoint()));
    for (const position of positions) {
      const entry = schedule.at(position);
      if (next.schedule.get(entry.key)) continue;
      next.schedule.inherit(
        hasBegun(context, entry) ? cutShort(context, entry, reason) : entry,
        context.clock.now(),
      );
      if (next.full) save();
    }
    save();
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
