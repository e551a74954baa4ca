// A window that has grown is subscribed to under another key, but the next page asks for its initial size.
import type { Json } from "../../protocol/json.ts";
import { type Extent, type Page, parseWindowKey, windowKey } from "../../protocol/lists.ts";
import type { Session } from "../core/session.ts";

type InitialWindow = [list: string, extent: Extent];
type Snapshots = Record<string, { version: number; value: Json }>;

const initialWindows = new WeakMap<Session, Set<InitialWindow>>();

/** Notes the size that a session's window began with. Returns its undo. */
export function noteInitialSize(session: Session, ...initial: InitialWindow): () => void {
  const noted = initialWindows.get(session) ?? new Set();
  initialWindows.set(session, noted.add(initial));
  return () => void noted.delete(initial);
}

/** Whether an open window began in this size. */
export function isInitialSize(session: Session, key: string): boolean {
  return [...initialWindows.get(session) ?? []].some((initial) => windowKey(...initial) === key);
}

/** Whether this is a size that an open window has only passed through. */
export function isIntermediateSize(session: Session, key: string): boolean {
  const window = parseWindowKey(key);
  if (!window || isInitialSize(session, key)) return false;
  const [list, extent] = window;
  const hasGrownToIt = [...initialWindows.get(session) ?? []].some((initial) => isLarger(key, ...initial));
  return hasGrownToIt &&
    session.subscribers.keys().some((other) =>
      isLarger(other, list, extent) && session.subscribers.hasSubscribers(other)
    );
}

/** Adds each grown window in its initial size, cut from the page that it has now. */
export function withInitialSizes(session: Session, stores: Snapshots): Snapshots {
  for (const [list, extent] of initialWindows.get(session) ?? []) {
    const { size, fromEnd } = extent;
    const first = windowKey(list, extent);
    if (first in stores) continue;
    const grown = Object.keys(stores).find((key) => isLarger(key, list, extent));
    if (!grown) continue;
    const { version, value } = stores[grown];
    const { items, more } = value as unknown as Page<Json>;
    const cut = Math.max(items.length - size, 0);
    const page = { items: fromEnd ? items.slice(cut) : items.slice(0, size), more: more || cut > 0 };
    stores[first] = { version, value: page as unknown as Json };
  }
  return stores;
}

/** `size`, or with no connection the next larger size that a cache holds, as the exact size cannot load. */
export function availableSize(session: Session, list: string, extent: Extent, size: number): number {
  if (session.connection.state === "open") return size;
  const smaller = { ...extent, size: size - 1 };
  const held = [...session.stores.copies].filter(([key, { shown }]) => shown && isLarger(key, list, smaller));
  return held.length > 0 ? Math.min(...held.map(([key]) => parseWindowKey(key)![1].size)) : size;
}

/** Whether `key` is that of the same window in a larger size. */
function isLarger(key: string, list: string, extent: Extent): boolean {
  const size = parseWindowKey(key)?.[1].size ?? 0;
  return size > extent.size && key === windowKey(list, { ...extent, size });
}
