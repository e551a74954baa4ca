import { share } from "../../protocol/patch.ts";
import { isRefusal, type Session } from "../core/session.ts";
import type { Preloaded } from "./snapshot.ts";

/** What each client started with. Hydration must see that, even if the stores have moved on since. */
export const preloadedValues: WeakMap<Session, Map<string, unknown>> = new WeakMap();

/** Called for a used preload too, since React reads these only where the HTML already shows them. */
export function keepForHydration({ stores, user: reader }: Preloaded, session: Session): void {
  const values = new Map<string, unknown>();
  for (const key in stores) {
    values.set(key, session.stores.copies.get(key)?.shown ?? share(undefined, stores[key].value));
  }
  preloadedValues.set(session, values);
  // A part of the page that hydrates late must not show what the client may no longer read.
  let user: string | null | undefined = reader ?? undefined;
  session.hooks.on("message", (message) => {
    if (message.type === "error" && message.key) values.delete(message.key);
    if (message.type !== "handshake-ack") return;
    if (user !== undefined && user !== message.user) values.clear();
    user = message.user;
  });
  session.lifecycle.on("close", (reason) => session.ended && isRefusal(reason) && values.clear());
}
