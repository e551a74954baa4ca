import type { Context } from "../../engine/context.ts";
import type { Engine } from "../../engine/engine.ts";
import type { Written } from "../../engine/state.ts";
import { atMessage } from "../links/frame_writer.ts";
import type { Connection } from "../sessions/connection.ts";
import type { Sources } from "../sources/sources.ts";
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
    private readonly sources: Pick<Sources, "cache" | "budget">,
    private readonly presence: Presence,
  ) {}

  requestSend(connection: Connection): void {
    this.#due.add(connection);
    if (!this.engine.batches.flushing) this.engine.batches.requestFlush();
  }

  deliver(written: Written | undefined, newTrimPoint: boolean): void {
    const { reader } = this.engine;
    const { budget } = this.sources;
    if (written) fanOut(written, this.audiences, budget);
    // Catching up has a budget of its own, or busy windows would keep it waiting for ever.
    budget.reset();
    let catchUp: CatchUp | undefined;
    const due = this.#due;
    this.#due = new Set();
    /** The connection that used up the budget. It goes last in the next turn. */
    let unfinished: Connection | undefined;
    for (const connection of due) {
      if (connection.backlog && budget.spent) {
        this.#due.add(connection);
        continue;
      }
      if (connection.backlog) {
        const { windowBytes } = this.context.limits;
        catchUp ??= new CatchUp(reader, this.audiences.subscriptions, this.sources, windowBytes, written);
      }
      connection.isolate(() => this.#serve(connection, catchUp));
      if (connection.backlog && connection.open && budget.spent) unfinished = connection;
    }
    if (unfinished) this.#due.add(unfinished);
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
      if (connection.backlog && this.sources.budget.spent) return;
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
