import type { Session } from "../core/session.ts";

/** What each client started with. Hydration must see that, even if the stores have moved on since. */
export const preloadedValues: WeakMap<Session, Map<string, unknown>> = new WeakMap();
