import { UplinkError, type WireError } from "../../protocol/errors.ts";
import type { Definition } from "../app/definition.ts";
import type { Limits } from "../app/limits.ts";
import { Idempotency } from "./actions/idempotency.ts";
import { Batch } from "./batch.ts";
import { type LinkMemo, restore } from "./connections/hibernation.ts";
import { settleOrphans } from "./connections/lifecycle.ts";
import { Link, type LinkOptions } from "./connections/link.ts";
import { Roster } from "./connections/roster.ts";
import { Presence } from "./delivery/presence.ts";
import { Questions } from "./delivery/questions.ts";
import { Subscriptions } from "./delivery/subscriptions.ts";
import type { Host, Socket } from "./host.ts";
import { State } from "./storage/state.ts";
import type { StoreValue } from "./storage/stores.ts";
import { Upkeep } from "./upkeep.ts";

/** One named instance of an app. This class holds the parts together; each part has its own file. */
export class Hub {
  readonly name: string;
  readonly pid: string;
  readonly limits: Limits;
  readonly batch: Batch = new Batch(this);
  readonly roster: Roster = new Roster(this);
  readonly subscriptions: Subscriptions = new Subscriptions(this);
  readonly presence: Presence = new Presence(this);
  readonly questions: Questions = new Questions(this);
  readonly idempotency: Idempotency = new Idempotency(this);
  readonly upkeep: Upkeep = new Upkeep(this);
  readonly links: Set<Link> = new Set();
  readonly #linksById = new Map<string, Link>();
  #state: State | undefined;
  #hasLoaded = false;
  #closed = false;

  constructor(readonly definition: Definition, readonly host: Host) {
    this.name = host.name;
    this.pid = definition.options.version ?? host.pid;
    this.limits = definition.limits;
  }

  /** Loaded on first use, so that a caller who is refused leaves nothing on disk. */
  get state(): State {
    if (this.#state) return this.#state;
    if (this.#closed) throw shuttingDown();
    this.#state = new State(this.host.sql, this.limits);
    if (!this.#hasLoaded) {
      this.#hasLoaded = true;
      // No session came through hibernation, so whoever is stored as online is gone.
      settleOrphans(this);
      this.batch.schedule();
    }
    return this.#state;
  }

  get loadedState(): State | undefined {
    return this.#state;
  }

  /** After a failed write. The next use loads what is stored. */
  forgetState(): void {
    this.#state = undefined;
  }

  /** Whether it could be dropped and made anew without anyone noticing. */
  get idle(): boolean {
    return this.links.size === 0 && this.roster.size === 0 && this.batch.idle;
  }

  read(key: string): StoreValue {
    const store = this.definition.resolve(this.definition.stores, key);
    return this.state.stores.read(store);
  }

  connect(socket: Socket, options: LinkOptions): Link {
    const link = this.#link(socket, options);
    if (link.id) link.send("", JSON.stringify({ type: "link", id: link.id }));
    if (this.#closed) link.close(shuttingDown());
    else if (this.links.size > this.limits.connections) {
      const message = `The hub has its ${this.limits.connections} connections`;
      link.close(new UplinkError("too_many_connections", message, { retry: true }));
    }
    return link;
  }

  /** Rebuilds the links of sockets that outlived the hub's memory. */
  wake(sockets: [socket: Socket, memo: LinkMemo][]): Link[] {
    this.#hasLoaded = sockets.some(([, memo]) => memo.connections?.length);
    const links = sockets.map(([socket, memo]) => this.#link(socket, memo));
    // Hooks of connections that cannot be restored must find all the others in place.
    let lost = false;
    this.batch.postponing(() =>
      links.forEach((link, i) => {
        restore(this, link, sockets[i][1]);
        lost ||= !link.open || link.connections.length !== sockets[i][1].connections?.length;
      })
    );
    if (lost) this.presence.resend();
    return links;
  }

  linkById(id: string): Link | undefined {
    return this.#linksById.get(id);
  }

  unlink(link: Link): void {
    this.links.delete(link);
    if (link.id) this.#linksById.delete(link.id);
  }

  closeAll(error: UplinkError, reason?: string): void {
    for (const connection of [...this.roster.connections()]) connection.close(error, reason);
    for (const link of [...this.links]) link.close(error);
  }

  /** Answers what has been taken on, ends every connection, and refuses all that follows. */
  close(): void {
    if (this.#closed) return;
    this.batch.flush();
    for (const session of [...this.roster.sessions()]) if (session.busy) session.queue.clear();
    this.closeAll(shuttingDown(), "restart");
    this.questions.close(shuttingDown());
    this.presence.close();
    this.batch.flush();
    this.#closed = true;
    this.#state = undefined;
  }

  report(error: unknown, source: string): void {
    this.definition.report(error, this.name, source);
  }

  expose(error: unknown, source: string): WireError {
    return this.definition.expose(error, this.name, source);
  }

  /** The error to close a connection with. One that is not Uplink's own may pass, so it invites a retry. */
  unavailable(error: unknown): UplinkError {
    if (error instanceof UplinkError) return error;
    this.report(error, "the hub");
    return new UplinkError("unavailable", "The hub hit an error; its log has the cause", { retry: true });
  }

  #link(socket: Socket, options: LinkOptions): Link {
    const link = new Link(this, socket, options);
    this.links.add(link);
    if (link.id) this.#linksById.set(link.id, link);
    return link;
  }
}

export function shuttingDown(): UplinkError {
  return new UplinkError("unavailable", "The server is shutting down", { retry: true });
}
