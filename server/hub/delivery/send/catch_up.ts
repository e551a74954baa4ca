// Subscribing, resuming and recovering from a stall are one operation: reading on from a cursor.
import { isAddressed } from "../../engine/audience.ts";
import type { Written } from "../../engine/state.ts";
import type { StateReader } from "../../engine/state_reader.ts";
import { NOTICES } from "../../engine/topics.ts";
import type { LoggedEvent } from "../../storage/batch.ts";
import type { EventPage } from "../../storage/log.ts";
import { atMessage, MORE } from "../links/frame_writer.ts";
import { type Backlog, NOTHING } from "../sessions/backlog.ts";
import type { AdmittedConnection } from "../sessions/connection.ts";
import type { Sources } from "../sources/sources.ts";
import type { Subscriptions } from "../sources/subscriptions.ts";

/** The catching up of one turn, during which the state does not change. */
export class CatchUp {
  /** The cursors that pages of events were read from. The cache has each page under its cursor. */
  readonly #pageStarts: number[] = [];

  constructor(
    private readonly reader: StateReader,
    private readonly subscriptions: Subscriptions,
    private readonly sources: Pick<Sources, "cache" | "budget">,
    private readonly sendLimit: number,
    written?: Written,
  ) {
    if (written) this.#keep(written.from, { events: written.events, cursor: written.to }, 0);
  }

  /** Sends one frame. Stores go first, and until all have gone, `more` keeps the client from showing any. */
  sendRound(connection: AdmittedConnection, backlog: Backlog): void {
    const { head } = this.reader;
    const messages: string[] = [];
    let available = this.sendLimit;
    const add = (message: string | undefined): void => {
      if (message === undefined) return;
      messages.push(message);
      available -= message.length;
    };

    if (!this.reader.log.reaches(backlog.cursor)) {
      add('{"type":"gap"}');
      backlog.cursor = head;
      for (const [topic, { kind }] of connection.subscriptions) {
        if (kind === "store") backlog.restart(topic, NOTHING);
      }
    }
    const wasPartial = backlog.partial;
    const hasRoom = (): boolean => available > 0 && !this.sources.budget.spent;
    const complete = backlog.sendStale(hasRoom, (topic, known) => {
      const subscription = connection.subscriptions.get(topic);
      if (subscription) add(this.subscriptions.update(subscription, known));
    });
    if (!complete) return connection.writer.sendWithQueued([...messages, MORE], undefined);

    do {
      const page = this.#eventsAfter(backlog.cursor);
      for (const event of page.events) if (isEntitled(connection, event)) add(event.body);
      backlog.cursor = page.cursor;
    } while (backlog.cursor < head && available > 0);
    if (backlog.cursor >= head) connection.reachHead();
    if (wasPartial || messages.length > 0 || connection.writer.queuedSize > 0) {
      connection.writer.sendWithQueued(messages, atMessage(backlog.cursor));
    }
  }

  /** Clients come back from many cursors, and a page that was read for one serves all that lie within it. */
  #eventsAfter(cursor: number): EventPage {
    for (const from of this.#pageStarts) {
      const page = this.sources.cache.get<EventPage>(from)!;
      if (from === cursor) return page;
      if (from > cursor || cursor >= page.cursor) continue;
      return { events: page.events.filter(({ header }) => header.seq > cursor), cursor: page.cursor };
    }
    const page = this.reader.log.eventsAfter(cursor);
    this.#keep(cursor, page, page.events.reduce((sum, { body }) => sum + body.length, 0));
    return page;
  }

  #keep(from: number, page: EventPage, size: number): void {
    if (this.sources.cache.set(from, page, size)) this.#pageStarts.push(from);
  }
}

function isEntitled(connection: AdmittedConnection, { header }: LoggedEvent): boolean {
  const { id, since } = connection.session;
  const start = header.topic === NOTICES ? since : connection.subscriptions.get(header.topic)?.since;
  return start !== undefined && header.seq > start && isAddressed(header, id, connection.user?.id);
}
