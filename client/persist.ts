/**
 * An outbox and stores that survive a reload.
 *
 * @module
 */
import { UplinkError } from "../protocol/errors.ts";
import type { Having, KeyIn, Shape, Shaped, Untyped } from "../protocol/shape.ts";
import { checkOptions } from "./common/check_options.ts";
import type { Optimistic } from "./core/optimistic.ts";
import { checkStorage } from "./persist/outbox_storage.ts";
import type { Plugin } from "./core/plugin.ts";
import { isServerRender } from "./core/scope.ts";
import { StoredOutbox, type StoredOutboxOptions } from "./persist/stored_outbox.ts";

export { type PendingAction, pendingActions, type PendingActionsOptions } from "./persist/pending_actions.ts";
export { persistStores, type PersistStoresOptions } from "./persist/persist_stores.ts";

/** Each of an app's actions with its params, so that a test of `action` narrows `params`. */
type Call<A extends Shaped, Actions = A["~shape"]["actions"]> = {
  [Pattern in keyof Actions]: {
    action: KeyIn<Having<Shape & { actions: Pick<Actions, Pattern> }>, "actions">;
    params: Actions[Pattern] extends { params: infer Params } ? Params : never;
  };
}[keyof Actions];

/** The options of {@link persistOutbox}. */
export interface PersistOptions<A extends Shaped = Untyped> {
  /** Default `localStorage`. */
  storage?: Storage;
  /**
   * For how long an action that may have run is sent again. Keep it under the server's `sessionMs`.
   * Default 23 hours. An action that has not been sent waits for any length of time.
   */
  maxAge?: number;
  /** Gives an action from an earlier page its optimistic change again, as the function went with that page. */
  optimistic?(call: Call<A>): Optimistic<A> | undefined;
  /** Hears how each action from another page ended. Without it, a failure goes to the `error` event. */
  onSettled?(outcome: { action: string; params: unknown; result?: unknown; error?: UplinkError }): void;
}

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
      const outbox = new StoredOutbox(next, session, options as StoredOutboxOptions);
      // An owner that may yet throw the client away must not have it connect.
      if (!("~lazy" in session.endpoint.options)) outbox.open();
      return (...call) => outbox.dispatch(...call);
    },
  };
}
