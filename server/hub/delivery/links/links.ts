import type { UplinkError } from "../../../../protocol/errors.ts";
import { randomId } from "../../../../protocol/ids.ts";
import type { RequestHead } from "../../../app/authenticate.ts";
import { retryable, shuttingDown } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { FlushScheduler } from "../../engine/group_commit.ts";
import { Link, type LinkOptions, type Peer } from "./link.ts";
import { PollSocket } from "./poll_socket.ts";
import type { Socket } from "./socket.ts";

/** A hub's links. The requests of an HTTP transport find their link here by its id. */
export class Links {
  readonly #links = new Set<Link>();
  readonly #byId = new Map<string, Link>();
  readonly #polled = new Map<string, PollSocket>();
  #closed = false;

  constructor(
    readonly context: Context,
    readonly batches: FlushScheduler,
    readonly createPeer: (link: Link, channel: string) => Peer,
  ) {}

  get size(): number {
    return this.#links.size;
  }

  get idle(): boolean {
    return this.#links.size + this.#polled.size === 0;
  }

  connect(socket: Socket, options: LinkOptions): Link {
    const link = this.adopt(socket, options);
    const { connections } = this.context.limits;
    if (link.id) link.send("", JSON.stringify({ type: "link", id: link.id }));
    if (this.#closed) link.close(shuttingDown());
    else if (this.#links.size > connections) {
      link.close(retryable("too_many_connections", `The hub has its ${connections} connections`));
    }
    return link;
  }

  /** Skips the checks of `connect`, for a socket that passed them before the hub slept. */
  adopt(socket: Socket, options: LinkOptions): Link {
    const link = new Link(this, socket, options);
    this.#links.add(link);
    if (link.id) this.#byId.set(link.id, link);
    return link;
  }

  /** Whether a client may still poll for frames of the link with this id. */
  hasPollSocket(id: string): boolean {
    return this.#polled.has(id);
  }

  /** Without an id, opens a link for long polling. Resolves to no frames once the link has ended. */
  poll(id: string, received: number): Promise<string[]> | string[] {
    if (id) return this.#polled.get(id)?.poll(received) ?? [];
    const newId = randomId();
    const socket = new PollSocket(this.context, () => {
      link.close(retryable("timeout", "The client stopped polling"));
      this.#polled.delete(newId);
    });
    const link = this.connect(socket, { id: newId });
    const frames = socket.poll(0);
    if (link.open) this.#polled.set(newId, socket);
    else socket.dispose();
    return frames;
  }

  /** Passes frames to an HTTP transport's link, or with none closes it. Returns whether the link exists. */
  post(id: string, frames: string[], request: RequestHead): boolean {
    const link = this.#byId.get(id);
    if (!link) return false;
    link.request = request;
    for (const frame of frames) link.receive(frame);
    if (frames.length === 0) link.close();
    return true;
  }

  retire(id: string): void {
    this.#byId.get(id)?.retire();
  }

  closed(link: Link): void {
    this.#links.delete(link);
    if (link.id) this.#byId.delete(link.id);
  }

  closeAll(error: UplinkError): void {
    for (const link of [...this.#links]) link.close(error);
  }

  /** Ends every link, and refuses all that follow. */
  close(): void {
    this.#closed = true;
    this.closeAll(shuttingDown());
    for (const socket of this.#polled.values()) socket.dispose();
    this.#polled.clear();
  }
}
