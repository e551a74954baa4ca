// Subscribing, resuming and recovering from a full window are one operation: reading on from a cursor.
import type { Resolved, StoreRule } from "../../../app/definition.ts";
import { isAddressed } from "../../engine/audience.ts";
import type { Reader } from "../../engine/reader.ts";
import type { Written } from "../../engine/state.ts";
import { NOTICES } from "../../engine/topics.ts";
import type { LoggedEvent } from "../../storage/batch.ts";
import type { EventPage } from "../../storage/log.ts";
import { atMessage, MORE } from "../links/frame_writer.ts";
import { type Backlog, NOTHING } from "../sessions/backlog.ts";
import type { Connection, Subscription } from "../sessions/connection.ts";
import type { Subscriptions } from "../sources/subscriptions.ts";

/** What is kept for the others who need the same, in characters. After a restart there are many. */
const SHARED_SIZE = 8 * 1024 * 1024;

/** The catching up of one turn, during which the state stands still. */
export class CatchUp {
  readonly #pages = new Map<number, EventPage>();
  readonly #snapshots = new Map<string, string>();
  #sharedSize = 0;

  constructor(
    private readonly reader: Reader,
    private readonly subscriptions: Subscriptions,
    private readonly windowBytes: number,
    written?: Written,
  ) {
    if (written) this.#pages.set(written.from, { events: written.events, cursor: written.to });
  }

  /** One frame. Stores go first; while some are still to come, `more` keeps the client from showing any. */
  sendRound(connection: Connection, backlog: Backlog): void {
    const { head } = this.reader;
    const messages: string[] = [];
    let room = this.windowBytes;
    const add = (message: string | undefined): void => {
      if (message === undefined) return;
      messages.push(message);
      room -= message.length;
    };

    if (!this.reader.reaches(backlog.cursor)) {
      add('{"type":"gap"}');
      backlog.advanceTo(head);
      for (const [topic, { kind }] of connection.subscriptions) {
        if (kind === "store") backlog.restart(topic, NOTHING);
      }
    }
    const awaited = backlog.partial;
    const complete = backlog.payOff(() => room > 0, (topic, known) => {
      const subscription = connection.subscriptions.get(topic);
      if (subscription) add(this.#update(subscription, known));
    });
    if (!complete) return connection.outlet.sendWithMail([...messages, MORE], undefined);

    do {
      const page = this.#eventsAfter(backlog.cursor);
      for (const event of page.events) if (isEntitled(connection, event)) add(event.body);
      backlog.advanceTo(page.cursor);
    } while (backlog.cursor < head && room > 0);
    if (backlog.cursor >= head) connection.reachHead();
    if (awaited || messages.length > 0 || connection.outlet.mailSize > 0) {
      connection.outlet.sendWithMail(messages, atMessage(backlog.cursor));
    }
  }

  #update(subscription: Subscription, known: number): string | undefined {
    const { subscriptions } = this;
    if (subscriptions.hasSource(subscription)) return subscriptions.updateFromSource(subscription, known);
    const { connection: { splices }, target, since } = subscription;
    const encode = (): string | undefined =>
      this.reader.updateSince(target as Resolved<StoreRule>, known, { since, splices });
    if (known !== NOTHING) return encode();
    return this.#share(this.#snapshots, target.key, () => encode()!, (snapshot) => snapshot.length);
  }

  /** Clients come back from many cursors, and a page that was read for one serves all that lie within it. */
  #eventsAfter(cursor: number): EventPage {
    for (const [from, page] of this.#pages) {
      if (from >= cursor || cursor >= page.cursor) continue;
      return { events: page.events.filter(({ header }) => header.seq > cursor), cursor: page.cursor };
    }
    const sizeOf = ({ events }: EventPage): number => events.reduce((sum, { body }) => sum + body.length, 0);
    return this.#share(this.#pages, cursor, () => this.reader.eventsAfter(cursor), sizeOf);
  }

  #share<Key, Value>(
    shared: Map<Key, Value>,
    key: Key,
    make: () => Value,
    sizeOf: (value: Value) => number,
  ): Value {
    let value = shared.get(key);
    if (value !== undefined) return value;
    value = make();
    if ((this.#sharedSize += sizeOf(value)) <= SHARED_SIZE) shared.set(key, value);
    return value;
  }
}

function isEntitled(connection: Connection, { header }: LoggedEvent): boolean {
  const { id, since } = connection.session!;
  const start = header.topic === NOTICES ? since : connection.subscriptions.get(header.topic)?.since;
  return start !== undefined && header.seq > start && isAddressed(header, id, connection.user?.id);
}
