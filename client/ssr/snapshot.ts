// A client's stores as plain JSON, for a page or a cache, and back.
import type { Json } from "../../protocol/json.ts";
import type { Session } from "../core/session.ts";
import { withInitialSizes } from "../lists/grown_windows.ts";
import { enableWindows } from "../lists/window_reducer.ts";

/** Stores with their versions, as plain JSON. */
export interface Preloaded {
  /** The database that the versions belong to. */
  epoch: string;
  /** By key. */
  stores: Record<string, { version: number; value: Json }>;
  /** The hub that they were read from. */
  hub?: string;
  /** The id of the user that they were read for, or null for a guest. Absent if that is not known. */
  user?: string | null;
  /** Tells this preload from any other, however often its JSON is parsed. */
  id?: string;
}

/** The last commit, without optimistic changes. Call it on `commit`, when nothing later has been received. */
export function capture(session: Session): Preloaded {
  const { epoch, stores } = session;
  const entries = [...stores.copies]
    .filter(([, { version }]) => version !== undefined)
    .map(([key, { version, committed }]) => [key, { version, value: committed }]);
  return { epoch: epoch!, stores: withInitialSizes(session, Object.fromEntries(entries)) };
}

/** Subscribes a client that has not connected yet to these stores, and gives it their values. */
export function restore(session: Session, { epoch, stores }: Preloaded): void {
  enableWindows(session);
  // Versions from two databases cannot be trusted. An empty epoch makes the server send all anew.
  session.epoch = (session.epoch ?? epoch) === epoch ? epoch : "";
  for (const [key, { version, value }] of Object.entries(stores)) {
    if (!session.stores.copies.has(key)) session.subscribers.want(key);
    session.stores.receive({ type: "update", key, version, value });
  }
  session.stores.commit();
  session.show();
}
