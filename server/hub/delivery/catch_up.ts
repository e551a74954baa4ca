// Subscribing, resuming and recovering from a full window are one operation: reading on from a cursor.
import type { Resolved, StoreRule } from "../../app/definition.ts";
import { isAddressed } from "../actions/audience.ts";
import type { Connection } from "../connections/connection.ts";
import type { Hub } from "../hub.ts";
import type { LoggedEvent } from "../storage/log.ts";
import type { Subscription } from "./subscriptions.ts";
import { atMessage, MORE, NOTICES } from "./topics.ts";

/** How far a connection has got that is not at the head. It replaces a queue of messages. */
export interface Backlog {
  /** It has had its events up to this commit. */
  events: number;
  /** It has its stores as of this commit, but for those in `versions`. */
  stores: number;
  versions: Map<string, number>;
  /** Set while its stores are coming in several frames: those that it has been sent so far. */
  sent?: Set<string>;
}

/** A version older than any, for a client that needs a snapshot. */
export const NOTHING = -1;

/** Has the connection sent a store, or only what changed since the version that its client says it holds. */
export function oweStore(hub: Hub, connection: Connection, store: Resolved<unknown>, held: unknown): void {
  const { version, written } = hub.state.stores.read(store as Resolved<StoreRule>);
  const known = written && typeof held === "number" && held <= version ? held : NOTHING;
  connection.fallBehind(hub.state.log.head.seq).versions.set(store.key, known);
}

/** Sends a connection what it is owed, as far as its window allows. */
export function serve(hub: Hub, connection: Connection): void {
  if (!connection.open || !connection.checkExpiry(Date.now())) return;
  while (connection.backlog && connection.open && !connection.flow.full) {
    sendRound(hub, connection, connection.backlog);
  }
  if (connection.flow.full) return connection.stall();
  if (connection.hasMail) {
    connection.sendWithMail([], connection.session && atMessage(hub.state.log.head.seq));
  }
  connection.caughtUp();
}

/** One frame. Stores go first; while some are still to come, `more` keeps the client from showing any. */
function sendRound(hub: Hub, connection: Connection, backlog: Backlog): void {
  const { log, stores } = hub.state;
  const head = log.head.seq;
  const messages: string[] = [];
  let room = hub.limits.windowBytes;
  const add = (message: string): void => {
    messages.push(message);
    room -= message.length;
  };

  if (!log.reaches(backlog.events)) {
    add('{"type":"gap"}');
    Object.assign(backlog, { events: head, stores: NOTHING, versions: new Map() });
  }
  const subscribed = [...connection.subscriptions.values()].filter(({ kind }) => kind === "store");
  const updateOf = ({ target }: Subscription): string | undefined =>
    stores.catchUp(target as Resolved<StoreRule>, backlog.versions.get(target.key) ?? backlog.stores);
  // Each store gets one turn within the window. What changes meanwhile goes in the last frame, whatever
  // its size: else a store that keeps changing would take every turn, and the client would show nothing.
  const again = subscribed.filter(({ target }) => backlog.sent?.has(target.key));
  const sent = backlog.sent ?? new Set();
  for (const subscription of subscribed) {
    const { key } = subscription.target;
    const update = sent.has(key) ? undefined : updateOf(subscription);
    if (!update) continue;
    if (room <= 0) {
      backlog.sent = sent;
      return connection.sendWithMail([...messages, MORE], undefined);
    }
    add(update);
    sent.add(key);
    backlog.versions.set(key, head);
  }
  for (const update of again.map(updateOf)) if (update) add(update);
  const awaited = backlog.sent !== undefined;
  backlog.sent = undefined;
  backlog.stores = head;
  backlog.versions.clear();

  do {
    const page = log.eventsAfter(backlog.events);
    for (const event of page.events) if (isEntitled(connection, event)) add(event.body);
    backlog.events = page.cursor;
  } while (backlog.events < head && room > 0);
  if (backlog.events >= head) connection.backlog = undefined;
  if (awaited || messages.length > 0 || connection.hasMail) {
    connection.sendWithMail(messages, atMessage(backlog.events));
  }
}

function isEntitled(connection: Connection, { header }: LoggedEvent): boolean {
  const { id, since } = connection.session!;
  const start = header.topic === NOTICES ? since : connection.subscriptions.get(header.topic)?.since;
  return start !== undefined && header.seq > start && isAddressed(header, id, connection.user?.id);
}
