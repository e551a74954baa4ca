// What happens to a hub's rows between the end of one epoch and the start of the next.
import type { UplinkError } from "../../../protocol/errors.ts";
import { destroyed } from "../../common/errors.ts";
import type { Context } from "../engine/context.ts";
import type { Host } from "../engine/host.ts";
import { isDamage } from "../storage/damage.ts";
import { Database } from "../storage/database.ts";
import type { HubStorage } from "../storage/sql.ts";
import { handOverMessages } from "./hand_over.ts";
import type { StorageAdmin } from "./storage_admin.ts";

/** The storage of a hub that has ended. */
export interface EndedStorage {
  context: Context;
  host: Pick<Host, "storage" | "memory">;
  admin: StorageAdmin;
  /** Lets other hubs run. It rejects if the server has stopped. */
  pause(): Promise<void>;
}

export interface EraseOptions {
  wipe: boolean;
  /** It reads the schedule, which may be damaged. */
  mayHaveMessages(): boolean;
  /** Whether the directory may have the hub's name. */
  listed: boolean;
}

/** Erases all of the rows but the messages from other hubs. */
export async function eraseRows(
  hub: EndedStorage,
  { wipe, mayHaveMessages, listed }: EraseOptions,
): Promise<void> {
  const { admin, host } = hub;
  let staged: HubStorage | undefined;
  const stageEmptyHub = (): HubStorage => {
    staged = admin.stage();
    new Database(staged).create({ untold: admin.directory && true });
    return staged;
  };
  await unlessDamaged(
    hub.context,
    async () => mayHaveMessages() && await handOver(hub, stageEmptyHub, destroyed()),
  );
  if (staged) return admin.promote(true);
  await admin.erase(wipe);
  // Leave a row, so that the directory is told after a crash. The row is erased once that is done.
  if (admin.directory && listed) new Database(host.storage).create({ untold: true });
}

/** Replaces the rows with those of an import, to which the messages from other hubs are added. */
export async function promoteImport(
  hub: EndedStorage,
  staged: HubStorage,
  reason: UplinkError,
): Promise<void> {
  await unlessDamaged(hub.context, () => handOver(hub, () => staged, reason));
  hub.admin.promote(false);
}

/**
 * Resolves to false if `work` meets damaged data, which must not keep a hub from being destroyed or replaced.
 * It rejects all the same if erasing the hub `wouldLose` something that can still be read.
 */
export async function unlessDamaged(
  context: Context,
  work: () => Promise<unknown>,
  wouldLose?: () => boolean,
): Promise<boolean> {
  try {
    await work();
    return true;
  } catch (cause) {
    if (!isDamage(cause) || wouldLose?.()) throw cause;
    const problem = "A damaged hub is being erased. Any messages in it that cannot be read are lost";
    context.report(new Error(problem, { cause }), "storage");
    return false;
  }
}

function handOver(
  { context, host, pause }: EndedStorage,
  stage: () => HubStorage,
  reason: UplinkError,
): Promise<void> {
  return handOverMessages(context, host, { stage, pause, reason });
}
