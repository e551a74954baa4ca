import type { UplinkError } from "../../protocol/errors.ts";
import type { Definition } from "../app/definition.ts";
import { withDeadline } from "../common/clock.ts";
import { retryable, shuttingDown } from "../common/errors.ts";
import type { HubCall } from "./api/call.ts";
import { Background } from "./background/background.ts";
import { Delivery } from "./delivery/delivery.ts";
import type { Link, LinkMemo, LinkOptions } from "./delivery/links/link.ts";
import type { Socket } from "./delivery/links/socket.ts";
import type { ConnectionMemo } from "./delivery/sessions/connection.ts";
import { Context } from "./engine/context.ts";
import { Engine } from "./engine/engine.ts";
import type { GroupCommit } from "./engine/group_commit.ts";
import type { Host } from "./engine/host.ts";
import type { HubParts } from "./introspection/hub_parts.ts";
import { Telemetry } from "./introspection/telemetry.ts";

export type SocketMemo = LinkMemo<ConnectionMemo>;

/** Requests and hub calls that may wait on one hub at a time. */
const MAX_CALLS = 100_000;
const DRAIN_MS = 3000;

/** One named instance of an app, for one epoch. It connects the engine to the delivery. */
export class Hub implements HubParts {
  readonly context: Context;
  readonly engine: Engine;
  readonly delivery: Delivery;
  readonly telemetry: Telemetry;
  readonly #background: Background;
  readonly #actions = new Set<unknown>();
  #started = false;
  #calls = 0;

  constructor(definition: Definition, host: Host) {
    this.context = new Context(definition, host);
    this.engine = new Engine(this.context, host, {
      committed: (changes) => this.delivery.committed(changes),
      durable: (written, newTrimPoint) => this.delivery.durable(written, newTrimPoint),
      undone: () => this.delivery.undone(),
      uses: (session) => this.delivery.uses(session),
    });
    this.delivery = new Delivery(this.context, this.engine, host.memory);
    this.#background = new Background(this.context, this.engine, host);
    this.telemetry = new Telemetry(this.context, this.batches, this.delivery.links);
  }

  /** Whether the hub could be dropped and created again without anyone noticing. */
  get idle(): boolean {
    return this.#calls === 0 && this.delivery.idle && this.batches.idle && !this.#background.busy;
  }

  get batches(): GroupCommit {
    return this.engine.batches;
  }

  connect(socket: Socket, options: LinkOptions): Link {
    this.#start();
    return this.delivery.links.connect(socket, options);
  }

  async run({ runs, handler }: Exclude<HubCall, { runs: "lifecycle" }>, args: never[]): Promise<unknown> {
    if (this.#calls >= MAX_CALLS) throw retryable("unavailable", "The hub is overloaded");
    const { batches } = this;
    let result: unknown;
    this.#calls++;
    try {
      // If a handler calls its own hub, this lets its transaction end first.
      await undefined;
      this.#start();
      while (runs === "change" && batches.full) await batches.nextBatch();
      if (runs === "query" || runs === "change") {
        return await batches.whenDurable(() => handler(this, ...args));
      }
      result = handler(this, ...args);
      if (runs === "action") this.#actions.add(result);
      return await result;
    } finally {
      this.#calls--;
      this.#actions.delete(result);
    }
  }

  /** Loads the hub and flushes it, which sets its alarm and starts any update of the directory. */
  flush(): Promise<void> {
    this.#start();
    return this.batches.whenDurable(() => void this.batches.state);
  }

  /** Gives the actions under way a moment to finish, answers them, and ends every connection. */
  async close(): Promise<void> {
    const { liveSessions } = this.delivery;
    this.batches.whenWritable(() => this.#halt());
    for (const connection of liveSessions.connections()) connection.stopListening();
    const queues = liveSessions.busyQueues()
      .map((queue) => new Promise<void>((resolve) => queue.whenIdle(resolve)));
    // Lets the calls that were already made reach their handlers.
    await undefined;
    const drained = Promise.all([...queues, Promise.allSettled(this.#actions)]);
    await withDeadline(this.context.clock, drained, DRAIN_MS, shuttingDown).catch(() => {});
    await this.batches.nextBatch();
    this.delivery.close();
    await this.batches.nextBatch();
    this.drop();
  }

  /** Closes every link and aborts every task with `reason`, and forgets the actions that have not run. */
  abort(reason: UplinkError): void {
    this.#halt(reason);
    this.delivery.abort(reason);
  }

  /**
   * Forgets the hub as a crash would, which loses nothing if it is idle. With a `reason` the server keeps
   * running, so timers are left to fire, and work under way fails with that reason.
   */
  drop(reason?: UplinkError): void {
    this.delivery.dropFollowers();
    this.#background.drop();
    this.batches.close(reason);
    if (!reason) this.context.clock.clear();
  }

  /** A hub whose state cannot be loaded must still end. */
  #halt(reason?: UplinkError): void {
    this.context.isolate(() => this.#background.halt(reason), "storage");
  }

  /** Takes offline the sessions that are stored as online, but were not restored by `Delivery.wake`. */
  #start(): void {
    if (this.#started) return;
    try {
      this.batches.whenWritable(() => this.delivery.disconnects.disconnectOrphans());
      this.#started = true;
    } catch {
      // The state cannot be loaded. The next call that needs it gets the error.
    }
  }
}
