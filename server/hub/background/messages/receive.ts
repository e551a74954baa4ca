import { retryable } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { Engine } from "../../engine/engine.ts";
import type { State } from "../../engine/state.ts";
import type { SenderRecord } from "../../kinds/schedule/schedule.ts";
import { type Acknowledgement, MESSAGE_TTL_MS, type MessageBatch, shortEpoch } from "./message_batch.ts";
import { firstToWait } from "./mixed_builds.ts";

/** Answers another hub's call. */
export function receive(
  { context, engine: { batches } }: { context: Context; engine: Pick<Engine, "batches"> },
  batch: MessageBatch,
): Acknowledgement | Promise<Acknowledgement> {
  const { build = context.build } = batch.from;
  if (build === context.build) return take(context, batches.state, batch, Infinity);
  // A schema may be asynchronous, so the messages may be taken in a later batch than this call began in.
  return firstToWait(context, batch)
    .then((waitFrom) => batches.whenDurable(() => take(context, batches.state, batch, waitFrom)));
}

/** Turns new messages into entries, in the same batch that advances the sender's received offset. */
function take(
  context: Context,
  state: Pick<State, "schedule" | "receivedOffsets" | "epoch" | "destroyed">,
  { from, to, messages }: MessageBatch,
  waitFrom: number,
): Acknowledgement {
  const { schedule, receivedOffsets } = state;
  // The sender tries again later. But two hubs that are both being destroyed could wait for each other, so such a
  // sender's messages are taken, and are handed over to the next hub of this name.
  if (state.destroyed && !from.ending) throw retryable("unavailable", "The hub is being destroyed");
  const epoch = shortEpoch(state.epoch);
  // The messages were meant for an earlier hub of this name, which may have run them.
  if (to !== undefined && to !== epoch) return { epoch, taken: 0 };
  const now = context.clock.now();
  const known = receivedOffsets.get(from.hub, from.epoch);
  if (!known) receivedOffsets.deleteStale(from.epoch, now - 2 * MESSAGE_TTL_MS);
  let { taken, entry } = known ?? { taken: 0 };
  // A clock that was set back must not put a message before one that is still waiting.
  const last = entry === undefined ? undefined : schedule.get(entry);
  const sender = schedule.sender(from.hub);
  const deferred = sender.deferred === undefined ? undefined : schedule.get(sender.deferred);
  const at = Math.max(now, last && !last.error ? last.at : 0, deferred?.at ?? 0);
  // A destroyed sender makes no more messages, and its name cannot be used until these have arrived.
  let held = from.ending ? undefined : reasonToHold(sender, context.limits.failedEntries);
  for (const { number, name, payload } of held ? [] : messages) {
    if (number <= taken) continue;
    if (number >= waitFrom) held = "build";
    if (held || schedule.size >= context.limits.scheduled) break;
    entry = schedule.add({ name, payload, from: from.hub }, at).key;
    taken = number;
  }
  // Also if the sender only asks for the epoch, since the epoch survives a restart only once something is stored.
  if (taken !== known?.taken) receivedOffsets.put(from.hub, from.epoch, { taken, time: now, entry });
  return { epoch, taken, held };
}

/** Each sender is judged alone, so that one whose messages fail delays no other. */
function reasonToHold({ failed, retrying }: SenderRecord, maxFailed: number): Acknowledgement["held"] {
  if (retrying !== undefined) return "retrying";
  if (failed >= maxFailed) return "failures";
}
