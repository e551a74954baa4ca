import type { UplinkError } from "../../../../protocol/errors.ts";
import { randomId } from "../../../../protocol/ids.ts";
import type { RequestHead } from "../../../app/authenticate.ts";
import { retryable, shuttingDown } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { Turns } from "../../engine/group_commit.ts";
import { type Exchange, Link, type LinkOptions } from "./link.ts";
import { Mailbox } from "./poll_socket.ts";
import type { Socket } from "./socket.ts";

/** A hub's links, and the way to those that are made of HTTP requests. */
export class Links implements Exchange {
  readonly #links = new Set<Link>();
  readonly #byId = new Map<string, Link>();
  readonly #mailboxes = new Map<string, Mailbox>();
  #closed = false;

  constructor(
    readonly context: Context,
    private readonly turns: Turns,
    readonly createPeer: Exchange["createPeer"],
  ) {}

  get size(): number {
    return this.#links.size;
  }

  get idle(): boolean {
    return this.#links.size + this.#mailboxes.size === 0;
  }

  connect(socket: Socket, options: LinkOptions): Link {
    const link = this.adopt(socket, options);
    const { connections } = this.context.limits;
    if (link.id) link.send("", JSON.stringify({ type: "link", id: link.id }));
    if (this.#closed) link.close(shuttingDown());
    else if (this.#links.size > connections) {
      link.close(
        retryable("too_many_connections", `The hub has its ${connections} connections`),
      );
    }
    return link;
  }

  /** For a socket that has been let in before. */
  adopt(socket: Socket, options: LinkOptions): Link {
    const link = new Link(this, socket, options);
    this.#links.add(link);
    if (link.id) this.#byId.set(link.id, link);
    return link;
  }

  hasMailbox(id: string): boolean {
    return this.#mailboxes.has(id);
  }

  /** Without an id, opens a link for long polling. Resolves to no frames once the link has ended. */
  poll(id: string, received: number): Promise<string[]> | string[] {
    if (id) return this.#mailboxes.get(id)?.poll(received) ?? [];
    const mailbox = new Mailbox(this.context.limits, this.context.clock);
    const link = this.connect(mailbox, { id: randomId() });
    const frames = mailbox.poll(0);
    if (!link.open) {
      mailbox.dispose();
      return frames;
    }
    this.#mailboxes.set(link.id!, mailbox);
    mailbox.onAbandoned = () => {
      link.close(retryable("timeout", "The client stopped polling"));
      this.#mailboxes.delete(link.id!);
    };
    return frames;
  }

  /** Hands frames to the link of an HTTP transport; none closes it. Returns whether there is such a link. */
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

  whenWritable(task: () => void): void {
    this.turns.whenWritable(task);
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
    for (const mailbox of this.#mailboxes.values()) mailbox.dispose();
    this.#mailboxes.clear();
  }
}
