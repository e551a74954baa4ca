import { retryable } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { State } from "../../engine/state.ts";
import type { SenderRecord } from "../../kinds/schedule/schedule.ts";
import { type Acknowledgement, MESSAGE_TTL_MS, type MessageBatch, shortEpoch } from "./message_batch.ts";

/** Makes entries of the messages that are new, in the batch that marks them as taken. */
export function receive(
  context: Context,
  state: Pick<State, "schedule" | "receivedOffsets" | "epoch" | "destroyed">,
  { from, to, messages }: MessageBatch,
): Acknowledgement {
  const { schedule, receivedOffsets } = state;
  // The sender tries again. But a sender that is being destroyed too may be what this hub waits for, so its
  // messages are taken, and are handed to the next hub with the rest.
  if (state.destroyed && !from.ending) {
    throw retryable("unavailable", "The hub is being destroyed");
  }
  const epoch = shortEpoch(state.epoch);
  // They were meant for a hub that has since been destroyed or replaced, and that may have run them.
  if (to !== undefined && to !== epoch) return { epoch, taken: 0 };
  const now = context.clock.now();
  const known = receivedOffsets.get(from.hub, from.epoch);
  if (!known) receivedOffsets.sweep(from.epoch, now - 2 * MESSAGE_TTL_MS);
  let { taken, entry } = known ?? { taken: 0 };
  // A clock that was set back must not put a message before one that is still waiting.
  const last = entry === undefined ? undefined : schedule.get(entry);
  const sender = schedule.sender(from.hub);
  const deferred = sender.deferred === undefined ? undefined : schedule.get(sender.deferred);
  const at = Math.max(now, last && !last.error ? last.at : 0, deferred?.at ?? 0);
  const held = reasonToHold(context, sender, from);
  for (const { number, name, payload } of held ? [] : messages) {
    if (number <= taken) continue;
    if (schedule.size >= context.limits.scheduled) break;
    entry = schedule.add({ name, payload, from: from.hub }, at).key;
    taken = number;
  }
  // Also for a sender that only asks: a hub's epoch lasts only once something is stored.
  if (taken !== known?.taken) receivedOffsets.put(from.hub, from.epoch, { taken, time: now, entry });
  return { epoch, taken, held };
}

/** Each sender is judged alone, so that one whose messages fail holds up no other. */
function reasonToHold(
  { limits }: Context,
  { failed, retrying }: SenderRecord,
  { ending }: MessageBatch["from"],
): Acknowledgement["held"] {
  // It can make no more messages, and its name is out of use until these have arrived.
  if (ending) return;
  if (retrying !== undefined) return "retrying";
  if (failed >= limits.failedEntries) return "failures";
}
