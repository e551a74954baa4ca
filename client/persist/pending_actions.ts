// Listing and withdrawing stored actions, with no client.
import { UplinkError } from "../../protocol/errors.ts";
import { checkOptions } from "../common/check_options.ts";
import { Endpoint } from "../connection/endpoint.ts";
import { waitForSenders } from "./outbox_lock.ts";
import { compareNames, isSameScope, parseName } from "./outbox_names.ts";
import { checkStorage, OutboxStorage, paramsOf, PROPAGATION_MS } from "./outbox_storage.ts";
import { SETTING_KINDS } from "../core/options.ts";
import { parseScope, scopeOf, type ScopeParts } from "../core/scope.ts";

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
    throw new UplinkError(
      "bad_request",
      "Give pendingActions a `url` and a `user`: an id, or null for a guest",
    );
  }
  checkStorage(options.storage);
  const wanted = parseScope(scopeOf({ endpoint: new Endpoint(options) }, "pendingActions"));
  const storage = new OutboxStorage(options.storage, (error) => {
    if (!failureLogged) console.error(error);
    failureLogged = true;
  });
  return storage.names().sort(compareNames).flatMap((name) => {
    const parts = parseName(name);
    if (!parts || !isSameScope(parts, options.hub === undefined ? { ...wanted, hub: parts.hub } : wanted)) {
      return [];
    }
    const saved = storage.get(name);
    if (!saved || storage.isStopped(name)) return [];
    return {
      hub: parts.hub,
      action: saved.action,
      params: paramsOf(saved),
      createdAt: saved.createdAt ?? parts.order,
      sent: saved.sentAt !== undefined,
      withdraw: () => withdraw(storage, name, parts),
    };
  });
}

async function withdraw(storage: OutboxStorage, name: string, scope: ScopeParts): Promise<boolean> {
  const { spansTabs } = storage;
  const spread = (): Promise<void> => new Promise((resolve) => setTimeout(resolve, PROPAGATION_MS));
  let answered = true;
  if (spansTabs && storage.isUnsent(name)) {
    const answers = waitForSenders(scope);
    storage.stop(name);
    answered = await answers;
    await spread();
  }
  const unsent = storage.isUnsent(name);
  if (unsent) storage.withdraw(name, answered && !storage.isUnpadded(name) ? "certain" : "uncertain");
  storage.clearStop(name);
  // A page of an older version knows no stop note. If it sends at this moment, it writes the record again.
  if (spansTabs && unsent) await spread();
  const withdrawal = storage.withdrawalOf(name);
  if (withdrawal !== "uncertain") return withdrawal === "certain";
  const message = "The action was removed, but a tab that did not answer may still send it";
  throw new UplinkError("outcome_unknown", message, { details: "aborted" });
}
