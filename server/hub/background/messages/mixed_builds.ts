// During a deploy, a hub may get a message that only the sender's build can run.
import { validate } from "../../../app/schema.ts";
import type { Context } from "../../engine/context.ts";
import { paramsOf } from "../../kinds/schedule/staged_schedule.ts";
import type { MessageBatch } from "./message_batch.ts";

/** A deploy takes minutes. After this long the builds may differ for good, so the message is left to fail. */
const MAX_WAIT_MS = 3_600_000;

/**
 * The number of the first message that should wait in its sender, or Infinity. Which build is the newer does
 * not matter: once both hubs run the same one, the message is taken, and either runs or fails.
 */
export async function firstToWait(context: Context, { messages }: MessageBatch): Promise<number> {
  const since = context.clock.now() - MAX_WAIT_MS;
  const recent = messages.filter(({ time }) => time > since);
  const runnable = await Promise.all(recent.map(({ name, payload }) => canRun(context, name, payload)));
  return recent.find((_, i) => !runnable[i])?.number ?? Infinity;
}

async function canRun({ definition }: Context, name: string, payload: string): Promise<boolean> {
  try {
    await validate(definition.resolve(definition.actions, name).rule.input, paramsOf(payload), name);
    return true;
  } catch {
    // The sender reports the wait. If the message is simply wrong, it gets this error again when it runs.
    return false;
  }
}
