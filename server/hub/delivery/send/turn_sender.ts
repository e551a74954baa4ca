import type { Context } from "../../engine/context.ts";
import type { Engine } from "../../engine/engine.ts";
import type { Written } from "../../engine/state.ts";
import { atMessage } from "../links/frame_writer.ts";
import type { Connection } from "../sessions/connection.ts";
import type { TurnCache } from "../sources/turn_cache.ts";
import { CatchUp } from "./catch_up.ts";
import { type Audiences, fanOut } from "./fan_out.ts";
import type { Presence } from "./presence.ts";

/** Sends, at the end of a turn, all that has become durable and all that connections still lack. */
export class TurnSender {
  #due = new Set<Connection>();

  constructor(
    private readonly context: Context,
    private readonly engine: Pick<Engine, "batches" | "reader">,
    private readonly audiences: Audiences,
    private readonly cache: TurnCache,
    private readonly presence: Presence,
  ) {}

  requestSend(connection: Connection): void {
    this.#due.add(connection);
    if (!this.engine.batches.flushing) this.engine.batches.requestFlush();
  }

  deliver(written: Written | undefined, newTrimPoint: boolean): void {
    const { reader } = this.engine;
    if (written) fanOut(written, this.audiences);
    let catchUp: CatchUp | undefined;
    const due = this.#due;
    this.#due = new Set();
    for (const connection of due) {
      if (connection.backlog) {
        const { windowBytes } = this.context.limits;
        catchUp ??= new CatchUp(reader, this.audiences.subscriptions, this.cache, windowBytes, written);
      }
      connection.isolate(() => this.#serve(connection, catchUp));
    }
    if (newTrimPoint) this.#sendCursor(reader.head);
    this.presence.broadcast();
    if (this.#due.size > 0) this.engine.batches.requestFlush();
  }

  /** Sends what a connection lacks, up to its send limit. */
  #serve(connection: Connection, catchUp: CatchUp | undefined): void {
    const { writer } = connection;
    if (!connection.checkExpiry()) return;
    while (connection.backlog && connection.isAdmitted() && connection.open && !writer.flow.full) {
      catchUp!.sendRound(connection, connection.backlog);
    }
    if (writer.flow.full) return connection.stall();
    if (writer.queuedSize > 0) {
      writer.sendWithQueued([], connection.session && atMessage(this.engine.reader.head));
    }
    if (connection.caughtUp()) this.presence.catchUp(connection);
    connection.session?.resume();
  }

  /** Keeps the cursor of a client that has been sent nothing from falling behind the trimmed log. */
  #sendCursor(cursor: number): void {
    for (const { backlog, writer } of this.audiences.liveSessions.connections()) {
      // Bridged and raw clients may mistake a frame that has only a cursor for an update.
      if (!backlog && !writer.flow.full && writer.flow.acknowledges) writer.send(atMessage(cursor));
    }
  }
}
