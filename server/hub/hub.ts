import type { UplinkError } from "../../protocol/errors.ts";
import type { Definition } from "../app/definition.ts";
import { withDeadline } from "../common/clock.ts";
import { retryable, shuttingDown } from "../common/errors.ts";
import type { HubCall, HubParts } from "./api/call.ts";
import { Background } from "./background/background.ts";
import { Delivery } from "./delivery/delivery.ts";
import type { Link, LinkMemo, LinkOptions } from "./delivery/links/link.ts";
import type { Socket } from "./delivery/links/socket.ts";
import type { ConnectionMemo } from "./delivery/sessions/connection.ts";
import { Context } from "./engine/context.ts";
import { Engine } from "./engine/engine.ts";
import type { GroupCommit } from "./engine/group_commit.ts";
import type { Host } from "./engine/host.ts";
import { Telemetry } from "./introspection/telemetry.ts";

export type SocketMemo = LinkMemo<ConnectionMemo>;

/** Requests and host calls that may wait on one hub at a time. */
const MAX_CALLS = 100_000;
const DRAIN_MS = 3000;

/** One named instance of an app, as a host sees it. It wires the engine to the delivery. */
export class Hub {
  readonly context: Context;
  readonly #engine: Engine;
  readonly #delivery: Delivery;
  readonly #background: Background;
  readonly #parts: HubParts;
  readonly #actions = new Set<unknown>();
  #started = false;
  #calls = 0;

  constructor(definition: Definition, host: Host) {
    this.context = new Context(definition, host);
    this.#engine = new Engine(this.context, host, {
      committed: (changes) => this.#delivery.committed(changes),
      durable: (written, marked) => this.#delivery.durable(written, marked),
      undone: () => this.#delivery.undone(),
      uses: (session) => this.#delivery.uses(session),
    });
    this.#delivery = new Delivery(this.context, this.#engine, host.memory);
    this.#background = new Background(this.context, this.#engine, host);
    const telemetry = new Telemetry(this.context, this.#engine.batches, this.#delivery.links);
    this.#parts = { context: this.context, engine: this.#engine, delivery: this.#delivery, telemetry };
  }

  /** Whether it could be dropped and made anew without anyone noticing. */
  get idle(): boolean {
    return this.#calls === 0 && this.#delivery.idle && this.#engine.batches.idle && !this.#background.busy;
  }

  get batches(): GroupCommit {
    return this.#engine.batches;
  }

  /** Whether a client may still poll for frames of the link with this id. */
  isPolledAs(id: string): boolean {
    return this.#delivery.links.hasMailbox(id);
  }

  /** Takes back the sockets that outlived the hub's memory. It comes before anything else. */
  wake(sockets: [socket: Socket, memo: SocketMemo][]): Link[] {
    return this.#delivery.wake(sockets);
  }

  connect(socket: Socket, options: LinkOptions): Link {
    this.#start();
    return this.#delivery.links.connect(socket, options);
  }

  async run({ runs, handler }: Exclude<HubCall, { runs: "lifecycle" }>, args: never[]): Promise<unknown> {
    if (this.#calls >= MAX_CALLS) {
      throw retryable("unavailable", "The hub is overloaded");
    }
    const { batches } = this;
    let result: unknown;
    this.#calls++;
    try {
      // A handler that calls its own hub must not start a transaction inside its own.
      await undefined;
      this.#start();
      while (runs === "change" && batches.full) await batches.nextBatch();
      if (runs === "query" || runs === "change") {
        return await this.#whenDurable(() => handler(this.#parts, ...args));
      }
      result = handler(this.#parts, ...args);
      if (runs === "action") this.#actions.add(result);
      return await result;
    } finally {
      this.#calls--;
      this.#actions.delete(result);
    }
  }

  /** For the host's alarm. If this rejects, the host must ring again. */
  runAlarm(): Promise<void> {
    return this.#engine.batches.runAlarm();
  }

  /** Gives the actions under way a moment to finish, answers them, and ends every connection. */
  async close(): Promise<void> {
    const { roster } = this.#delivery;
    this.#engine.batches.whenWritable(() => this.#background.halt());
    for (const connection of roster.connections()) connection.stopListening();
    const queues = [...roster.sessions()].filter((session) => session.busy)
      .map((session) => new Promise<void>((resolve) => session.queue.whenIdle(resolve)));
    // A turn for the calls already made to begin.
    await undefined;
    const drained = Promise.all([...queues, Promise.allSettled(this.#actions)]);
    await withDeadline(this.context.clock, drained, DRAIN_MS, shuttingDown).catch(() => {});
    await this.#engine.batches.nextBatch();
    this.#delivery.close();
    await this.#engine.batches.nextBatch();
    this.drop();
  }

  /** Closes every link and aborts every task with `reason`, and forgets the actions that have not run. */
  dismiss(reason: UplinkError): void {
    const { roster, links, departures, questions } = this.#delivery;
    this.#background.halt(reason);
    for (const session of [...roster.sessions()]) if (session.busy) session.queue.clear();
    links.closeAll(reason);
    departures.settleAll();
    questions.close(reason);
  }

  /**
   * Forgets the hub as a crash would. For one that is idle, that loses nothing. With a `reason` the server
   * goes on, so deadlines still run, and what is under way fails with that.
   */
  drop(reason?: UplinkError): void {
    this.#delivery.dropFollowers();
    this.#background.drop();
    this.#engine.batches.close(reason);
    if (!reason) this.context.clock.clear();
  }

  /** What `work` returns or throws rests on the state, which is ahead of the disk. */
  async #whenDurable(work: () => unknown): Promise<unknown> {
    try {
      return work();
    } finally {
      await this.batches.durable();
    }
  }

  /** Whoever is stored as online, and did not come through hibernation, is gone. */
  #start(): void {
    if (this.#started) return;
    try {
      this.#engine.batches.whenWritable(() => this.#delivery.departures.settleOrphans());
      this.#started = true;
    } catch {
      // The state cannot be loaded. Whoever needs it next is told why.
    }
  }
}
