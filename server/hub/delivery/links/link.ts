import { toWire, type UplinkError, type WireError } from "../../../../protocol/errors.ts";
import { CHANNEL_FRAME, MOVE, PING, PONG } from "../../../../protocol/messages.ts";
import type { RequestHead } from "../../../app/authenticate.ts";
import type { Timer } from "../../../common/clock.ts";
import { retryable } from "../../../common/errors.ts";
import { maxWaitingWeight, WaitingMessages } from "../../engine/waiting.ts";
import type { FrameWriter } from "./frame_writer.ts";
import { Inbox } from "./inbox.ts";
import type { Links } from "./links.ts";
import type { Socket } from "./socket.ts";

export interface LinkOptions {
  /** What `authenticate` will see. */
  request?: RequestHead;
  /** The secret by which an HTTP transport's requests find the link. */
  id?: string;
}

/** What a socket's attachment holds. */
export interface LinkMemo<Memo = unknown> extends LinkOptions {
  /** Absent if the link has closed, or if the connections did not fit. */
  connections?: Memo[];
  /** The build that admitted the connections. @backcompat 0.2.0: absent from the memos that it saved. */
  build?: string;
}

/** The client at the other end of one channel. */
export interface Peer {
  readonly connection: {
    readonly writer: FrameWriter;
    isAdmitted(): boolean;
    close(error?: UplinkError): void;
    /** Nothing until it has been admitted. */
    save(): object | undefined;
  };
  readonly sentHandshake: boolean;
  /** Undefined for a frame that was not text. */
  receive(frame: string | undefined): void;
}

const MAX_CHANNELS = 100;
/** Small frames cost more than their text, so a low `messageBytes` does not lower this. */
const MIN_INBOX_WEIGHT = 16 * 1024 * 1024;
/** A retiring link goes on carrying frames for this long, which is time for a client to move. */
const MOVE_MS = 2000;

/** One socket. It carries one connection, or one for each of a browser's tabs. */
export class Link {
  readonly id: string | undefined;
  readonly waiting: WaitingMessages;
  readonly #inbox: Inbox;
  #peers: Peer[] = [];
  #open = true;
  /** As JSON, which takes far less memory than the headers themselves. */
  #request: string | undefined;
  #timer: Timer | undefined;
  #retirement: Timer | undefined;

  constructor(private readonly links: Links, readonly socket: Socket, { request, id }: LinkOptions) {
    this.id = id;
    const maxWeight = maxWaitingWeight(links.context.limits.messageBytes);
    this.waiting = new WaitingMessages(maxWeight);
    this.#inbox = new Inbox(
      links.batches,
      Math.max(maxWeight, MIN_INBOX_WEIGHT),
      (frame) => this.#route(frame),
    );
    this.request = request;
    this.#startHandshakeTimer();
  }

  get open(): boolean {
    return this.#open;
  }

  /** What all of its channels have yet to send, in characters. */
  get queuedSize(): number {
    return this.#peers.reduce((sum, { connection }) => sum + connection.writer.queuedSize, 0);
  }

  get request(): RequestHead | undefined {
    return this.#request && JSON.parse(this.#request);
  }

  set request(request: RequestHead | undefined) {
    if (this.links.context.definition.options.authenticate) this.#request = JSON.stringify(request);
  }

  receive(data: unknown): void {
    this.links.batches.whenWritable(() => {
      if (!this.#open || this.#inbox.add(typeof data === "string" ? data : undefined)) return;
      this.close(retryable("rate_limited", "The link sends faster than the hub can read"));
    });
  }

  /** Closes the socket and tells the client `error`. Also called when the socket has closed by itself. */
  close(error?: UplinkError): void {
    // The end of a retiring link is expected, and takes no session offline.
    if (!this.#open || this.#retirement && !error && this.#peers.length > 0) return;
    if (!error && this.#inbox.afterWaitingFrames(() => this.close())) return;
    if (error && this.#peers.length === 0) this.links.context.monitor?.refused(error.code);
    for (const { connection } of [...this.#peers]) if (connection.writer.channel) connection.close(error);
    if (this.#peers.length > 0) this.#peers[0].connection.close(error);
    else this.release("", error && toWire(error));
  }

  /** Ends the socket, but leaves its sessions online for their next link to take over. */
  retire(): void {
    if (!this.#open || this.#retirement) return;
    const { clock, limits } = this.links.context;
    this.#retirement = clock.after(MOVE_MS, () => {
      // @backcompat 0.1.0: its client ignores `move` and reconnects only now, so its session waits for that.
      this.#retirement = clock.after(limits.handshakeMs, () => {
        this.#retirement = undefined;
        this.close();
      });
      this.#closeSocket(undefined);
    });
    this.send("", MOVE);
  }

  send(channel: string, frame: string): void {
    try {
      this.socket.send(channel ? `#${channel} ${frame}` : frame);
    } catch {
      // A socket that is closing. Nothing may follow a frame that was lost.
      if (this.#open) queueMicrotask(() => this.close());
    }
  }

  /** Restores the peers that the link had before the hub slept. */
  resume(peers: Peer[]): void {
    this.#peers = peers;
    this.cancelHandshakeTimer();
  }

  cancelHandshakeTimer(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  /** Saves what hibernation would lose. */
  remember(): void {
    if (!this.socket.remember) return;
    // Tries the most complete memo first. If a part that did not fit is needed later, the client reconnects.
    for (const memo of this.#memos()) {
      try {
        return this.socket.remember(memo);
      } catch {
        continue;
      }
    }
  }

  /** Removes a peer that has closed. The link closes too, unless the peer was on a named channel. */
  release(channel: string, error: WireError | undefined): void {
    if (!this.#open) return;
    this.#peers = this.#peers.filter(({ connection }) => connection.writer.channel !== channel);
    if (error) this.send(channel, JSON.stringify({ type: "close", error }));
    if (channel) {
      this.send(channel, "");
      if (!this.#peers.some((peer) => peer.connection.isAdmitted())) this.#startHandshakeTimer();
      return this.remember();
    }
    for (const peer of this.#peers) peer.connection.close();
    this.#open = false;
    this.cancelHandshakeTimer();
    this.remember();
    this.#retirement?.cancel();
    this.links.closed(this);
    this.#closeSocket(error);
  }

  #route(text: string | undefined): void {
    if (!this.#open) return;
    const [prefix, channel] = text?.[0] === "#" && CHANNEL_FRAME.exec(text) || ["", ""];
    const frame = prefix ? text!.slice(prefix.length) : text;
    const peer = this.#peers.find(({ connection }) => connection.writer.channel === channel);
    // An empty frame closes a channel; a bare ping is about the link itself.
    if (prefix && frame === "") return peer?.connection.close();
    if (!peer && frame === PING && this.#peers.length > 0) return this.#answerPing();
    (peer ?? this.#connect(channel))?.receive(frame);
  }

  #closeSocket(error: WireError | undefined): void {
    try {
      this.socket.close(error ? 4000 : 1000, error?.code.replace(/\W/g, "").slice(0, 100) ?? "");
    } catch {
      // It has closed already.
    }
  }

  *#memos(): Iterable<LinkMemo> {
    if (this.#open) {
      const connections = this.#peers.flatMap((peer) => peer.connection.save() ?? []);
      const memo = { id: this.id, connections, build: this.links.context.build };
      yield { ...memo, request: this.request };
      yield memo;
    }
    yield {};
  }

  #answerPing(): void {
    const { writer } = this.#peers[0].connection;
    if (writer.flow.full) return;
    writer.flow.sent(PONG.length);
    this.send("", PONG);
    if (writer.flow.needsMark) writer.sendMark();
  }

  #connect(channel: string): Peer | undefined {
    // Drops the unnamed peer if it never sent a handshake, as when a probe opened the link.
    if (channel) {
      this.#peers = this.#peers.filter((peer) => peer.connection.writer.channel || peer.sentHandshake);
    }
    if (this.#peers.length < MAX_CHANNELS) {
      this.#peers = [...this.#peers, this.links.createPeer(this, channel)];
      return this.#peers.at(-1);
    }
    this.close(retryable("too_many_connections", `A link carries ${MAX_CHANNELS} tabs`));
  }

  #startHandshakeTimer(): void {
    const { clock, limits: { handshakeMs } } = this.links.context;
    this.#timer ??= clock.after(handshakeMs, () => {
      this.close(retryable("handshake_timeout", `No handshake within ${handshakeMs} ms`));
    });
  }
}
