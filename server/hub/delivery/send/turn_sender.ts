import type { Context } from "../../engine/context.ts";
import type { Engine } from "../../engine/engine.ts";
import type { Written } from "../../engine/state.ts";
import { atMessage } from "../links/frame_writer.ts";
import type { Connection } from "../sessions/connection.ts";
import { CatchUp } from "./catch_up.ts";
import { type Audiences, fanOut } from "./fan_out.ts";
import type { Presence } from "./presence.ts";

/** Sends, at the end of a turn, all that has become durable and all that connections are owed. */
export class TurnSender {
  #due = new Set<Connection>();

  constructor(
    private readonly context: Context,
    private readonly engine: Pick<Engine, "batches" | "reader">,
    private readonly audiences: Audiences,
    private readonly presence: Presence,
  ) {}

  due(connection: Connection): void {
    this.#due.add(connection);
    if (!this.engine.batches.flushing) this.engine.batches.requestFlush();
  }

  deliver(written: Written | undefined, marked: boolean): void {
    if (written) fanOut(written, this.audiences);
    let catchUp: CatchUp | undefined;
    const due = this.#due;
    this.#due = new Set();
    for (const connection of due) {
      if (connection.backlog) {
        catchUp ??= new CatchUp(
          this.engine.reader,
          this.audiences.subscriptions,
          this.context.limits.windowBytes,
          written,
        );
      }
      connection.guard(() => this.#serve(connection, catchUp));
    }
    this.audiences.subscriptions.endTurn();
    if (marked) this.#announce(this.engine.reader.head);
    this.presence.broadcast();
    if (this.#due.size > 0) this.engine.batches.requestFlush();
  }

  /** As far as its window allows. */
  #serve(connection: Connection, catchUp: CatchUp | undefined): void {
    const { outlet } = connection;
    if (!connection.checkExpiry()) return;
    while (connection.backlog && connection.open && !outlet.flow.full) {
      catchUp!.sendRound(connection, connection.backlog);
    }
    if (outlet.flow.full) return connection.stall();
    if (outlet.mailSize > 0) {
      outlet.sendWithMail([], connection.session && atMessage(this.engine.reader.head));
    }
    if (connection.caughtUp()) this.presence.catchUp(connection);
    connection.session?.resume();
  }

  /** So that a client that has had nothing to hear is not left behind the log's horizon. */
  #announce(cursor: number): void {
    for (const { backlog, outlet } of this.audiences.roster.connections()) {
      // A client that lacks the full protocol may take any frame for news.
      if (!backlog && !outlet.flow.full && outlet.flow.acknowledges) outlet.send(atMessage(cursor));
    }
  }
}
