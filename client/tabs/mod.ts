/**
 * One connection for all of a browser's tabs.
 *
 * @module
 */
import type { Plugin } from "../core/plugin.ts";
import { isServerRender, scopeOf } from "../core/scope.ts";
import { Tab } from "./tab.ts";

/**
 * Lets tabs with the same `url`, `hub` and `user` share one link, which the leading tab holds. Each tab
 * keeps its own session and credentials. Where Web Locks are missing or denied, each has its own link.
 * The client needs its `user` option, as the link carries the cookies that it was opened with.
 *
 * ```ts
 * const client = new Uplink({ url: "/uplink", user: "ada", plugins: [shareAcrossTabs()] });
 * ```
 */
export function shareAcrossTabs(): Plugin {
  return {
    transport(next, session) {
      if (isServerRender(session)) return next;
      const scope = scopeOf(session, "shareAcrossTabs");
      if (!globalThis.navigator?.locks || !globalThis.BroadcastChannel) return next;
      // The link's requests carry the leader's headers, so only tabs that agree on them may share it.
      const { request = {}, user = null } = session.endpoint.options;
      const tab = new Tab(`uplink ${scope} ${JSON.stringify(request)}`, user, next);
      session.hooks.on("redial", () => tab.renewCookies());
      return (name, events) => tab.open(name, events);
    },
  };
}
