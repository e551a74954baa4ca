// Listing and withdrawing stored actions, with no client.
import { UplinkError } from "../../protocol/errors.ts";
import { checkOptions } from "../common/check_options.ts";
import { Hooks } from "../common/hooks.ts";
import { Endpoint } from "../connection/endpoint.ts";
import { SETTING_KINDS } from "../connection/settings.ts";
import { scopeOf } from "../core/scope.ts";
import { waitForSenders } from "./outbox_lock.ts";
import { compareNames, isSameScope, parseName, parseScope, type ScopeParts } from "./outbox_names.ts";
import { checkStorage, OutboxStorage, paramsOf, PROPAGATION_MS } from "./outbox_storage.ts";

/** The options of {@link pendingActions}. */
export interface PendingActionsOptions {
  /** The `url` of the clients. */
  url: string | URL;
  /** The `user` of the clients: an id, or null for a guest. */
  user: string | null;
  /** Default: all hubs. */
  hub?: string;
  /** The `storage` that `persistOutbox` was given. Default `localStorage`. */
  storage?: Storage;
}

/** An action that `persistOutbox` has stored, as it was when it was listed. */
export interface PendingAction {
  /** The hub that it is for. */
  hub: string;
  /** Its name, as given to `dispatch`. */
  action: string;
  /** Its params, which may be an older build's. */
  params: unknown;
  /** When it was dispatched, as by `Date.now()`. */
  createdAt: number;
  /** Whether it may have left the device. If so, it cannot be withdrawn. */
  sent: boolean;
  /**
   * Resolves to true if the action will never take effect, and to false if it has been sent or has ended.
   * Rejects with `outcome_unknown` if it was removed, but a tab that did not answer may still send it.
   */
  withdraw(): Promise<boolean>;
}

let failureLogged = false;

/**
 * The stored actions of one server and user, oldest first. It opens no connection.
 *
 * ```ts
 * for (const pending of pendingActions({ url: "/uplink", user: "ada" })) {
 *   if (pending.action === "/orders/place" && await pending.withdraw()) console.log("Not ordered");
 * }
 * ```
 */
export function pendingActions(options: PendingActionsOptions): PendingAction[] {
  checkOptions(options, { url: SETTING_KINDS.url, user: SETTING_KINDS.user, hub: SETTING_KINDS.hub });
  if (options?.url === undefined || options.user === undefined) {
    const message = "Give pendingActions a `url` and a `user`: an id, or null for a guest";
    throw new UplinkError("bad_request", message);
  }
  checkStorage(options.storage);
  const wanted = parseScope(scopeOf({ endpoint: new Endpoint(options, new Hooks()) }, "pendingActions"));
  const storage = new OutboxStorage(options.storage, (error) => {
    if (!failureLogged) console.error(error);
    failureLogged = true;
  });
  return storage.names().sort(compareNames).flatMap((name) => {
    const parts = parseName(name);
    if (!parts || !isSameScope(parts, options.hub === undefined ? { ...wanted, hub: parts.hub } : wanted)) {
      return [];
    }
    const record = storage.get(name);
    if (!record || storage.isStopped(name)) return [];
    return {
      hub: parts.hub,
      action: record.action,
      params: paramsOf(record),
      createdAt: record.createdAt ?? parts.order,
      sent: record.sentAt !== undefined,
      withdraw: () => withdraw(storage, name, parts),
    };
  });
}

async function withdraw(storage: OutboxStorage, name: string, scope: ScopeParts): Promise<boolean> {
  const { spansTabs } = storage;
  const propagation = (): Promise<void> => new Promise((resolve) => setTimeout(resolve, PROPAGATION_MS));
  let answered = true;
  if (spansTabs && storage.isUnsent(name)) {
    const answers = waitForSenders(scope);
    storage.stop(name);
    answered = await answers;
    await propagation();
  }
  const unsent = storage.isUnsent(name);
  if (unsent) storage.withdraw(name, answered && !storage.isUnpadded(name) ? "certain" : "uncertain");
  storage.clearStop(name);
  // @backcompat 0.2.0: its pages know no stop note. One that sends at this moment writes the record again.
  if (spansTabs && unsent) await propagation();
  const withdrawal = storage.withdrawalOf(name);
  if (withdrawal !== "uncertain") return withdrawal === "certain";
  const message = "The action was removed, but a tab that did not answer may still send it";
  throw new UplinkError("outcome_unknown", message, { details: "aborted" });
}
