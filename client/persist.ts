/**
 * An outbox and stores that survive a reload.
 *
 * @module
 */
import { UplinkError } from "../protocol/errors.ts";
import type { Shaped, Untyped } from "../protocol/shape.ts";
import { checkOptions } from "./common/check_options.ts";
import { isLazy } from "./connection/settings.ts";
import type { Plugin } from "./core/plugin.ts";
import { isServerRender } from "./core/scope.ts";
import { checkStorage } from "./persist/outbox_storage.ts";
import { type PersistOptions, StoredOutbox } from "./persist/stored_outbox.ts";

export { type PendingAction, pendingActions, type PendingActionsOptions } from "./persist/pending_actions.ts";
export type { PersistOptions };
export { persistStores, type PersistStoresOptions } from "./persist/persist_stores.ts";

/**
 * Keeps each pending action in storage, and sends those of other pages too, oldest first. They are kept per
 * server, hub and user, so the client needs its `user` option: an id, or null for a guest.
 *
 * ```ts
 * const client = new Uplink({ url: "/uplink", user: "ada", plugins: [persistOutbox()] });
 * ```
 */
export function persistOutbox<A extends Shaped = Untyped>(options: PersistOptions<A> = {}): Plugin {
  checkOptions(options, {
    maxAge: "number, null",
    optimistic: "function, false, null",
    onSettled: "function, false, null",
  });
  if (options.maxAge! < 0) {
    throw new UplinkError("bad_request", `Got ${options.maxAge} for "maxAge". Give 0 or more`);
  }
  checkStorage(options.storage);
  return {
    dispatch(next, session) {
      if (isServerRender(session)) return next;
      const outbox = new StoredOutbox(next, session, options as unknown as PersistOptions);
      if (!isLazy(session.endpoint.options)) outbox.open();
      return (...call) => outbox.dispatch(...call);
    },
  };
}
