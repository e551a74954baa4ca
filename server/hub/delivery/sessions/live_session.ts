import type { UplinkError } from "../../../../protocol/errors.ts";
import type { ActionQueue, Dispatcher } from "../../engine/queue.ts";
import type { SessionRecord } from "../../storage/sessions.ts";
import type { Connection } from "./connection.ts";

/** The roster, as a session sees it. */
export interface Registry {
  queueFor(session: Dispatcher): ActionQueue;
  /** Lets go of a session if nothing keeps it live. */
  release(session: LiveSession): void;
}

/** A session that has a connection, or actions still to finish. */
export class LiveSession implements Dispatcher {
  readonly id: string;
  readonly since: number;
  readonly userId: string | undefined;
  #connection: Connection | undefined;
  #queue: ActionQueue | undefined;

  constructor(private readonly registry: Registry, readonly key: string, record: SessionRecord) {
    this.id = record.id;
    this.since = record.since;
    this.userId = record.user?.id;
  }

  get connection(): Connection | undefined {
    return this.#connection?.open ? this.#connection : undefined;
  }

  get connected(): boolean {
    return this.connection !== undefined;
  }

  /** Made on first use: most sessions only watch. */
  get queue(): ActionQueue {
    return this.#queue ??= this.registry.queueFor(this);
  }

  get busy(): boolean {
    return this.#queue !== undefined && !this.#queue.idle;
  }

  get lastId(): number {
    return this.#queue?.lastId ?? 0;
  }

  attach(connection: Connection): void {
    this.#connection = connection;
  }

  /** Its actions may have been waiting for its client to read. */
  resume(): void {
    this.#queue?.advance();
  }

  hasRoom(): boolean {
    return this.connection?.hasRoom() ?? true;
  }

  reply(text: string): void {
    this.connection?.reply(text);
  }

  flooded(error: UplinkError): void {
    this.connection?.closeAfterReplies(error);
  }

  fail(error: unknown): void {
    this.connection?.fail(error);
  }

  idle(): void {
    this.registry.release(this);
  }
}
