import { toWire, type UplinkError, type WireError } from "../../../../protocol/errors.ts";
import { CHANNEL_FRAME, MOVE, PING, PONG } from "../../../../protocol/messages.ts";
import type { RequestHead } from "../../../app/authenticate.ts";
import type { Timer } from "../../../common/clock.ts";
import { retryable } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { Carrier, FrameWriter } from "./frame_writer.ts";
import type { Socket } from "./socket.ts";

export interface LinkOptions {
  /** What `authenticate` will see. */
  request?: RequestHead;
  /** The secret by which an HTTP transport's requests find the link. */
  id?: string;
}

/** What a socket's attachment holds. */
export interface LinkMemo<Memo = unknown> extends LinkOptions {
  /** Absent if the link has closed, or if they did not fit. */
  connections?: Memo[];
}

/** The client at the other end of one channel. */
export interface Peer {
  readonly outlet: FrameWriter;
  /** Whether it has sent a handshake, and whether that has been accepted. */
  readonly greeted: boolean;
  readonly admitted: boolean;
  /** Undefined for a frame that was not text. */
  receive(frame: string | undefined): void;
  close(error?: UplinkError): void;
  save(): unknown;
}

/** The hub, as a link sees it. */
export interface Exchange {
  readonly context: Context;
  createPeer(link: Link, channel: string): Peer;
  whenWritable(task: () => void): void;
  closed(link: Link): void;
}

const MAX_CHANNELS = 100;
/** A retiring link goes on carrying frames for this long, which is time for a client to move. */
const MOVE_MS = 2000;

/** One socket. It carries one connection, or one for each of a browser's tabs. */
export class Link implements Carrier {
  readonly id: string | undefined;
  #peers: Peer[] = [];
  #open = true;
  /** As JSON, which takes far less memory than the headers themselves. */
  #request: string | undefined;
  #timer: Timer | undefined;
  #retirement: Timer | undefined;

  constructor(private readonly exchange: Exchange, readonly socket: Socket, { request, id }: LinkOptions) {
    this.id = id;
    this.request = request;
    this.#awaitHandshake();
  }

  get open(): boolean {
    return this.#open;
  }

  get request(): RequestHead | undefined {
    return this.#request && JSON.parse(this.#request);
  }

  set request(request: RequestHead | undefined) {
    if (this.exchange.context.definition.options.authenticate) this.#request = JSON.stringify(request);
  }

  /** Takes a frame from the client. */
  receive(data: unknown): void {
    this.exchange.whenWritable(() => {
      if (!this.#open) return;
      const text = typeof data === "string" ? data : undefined;
      const [prefix, channel] = text?.[0] === "#" && CHANNEL_FRAME.exec(text) || ["", ""];
      const frame = prefix ? text!.slice(prefix.length) : text;
      const peer = this.#peers.find(({ outlet }) => outlet.channel === channel);
      // An empty frame closes a channel; a bare ping is about the link itself.
      if (prefix && frame === "") return peer?.close();
      if (!peer && frame === PING && this.#peers.length > 0) return this.#answerPing();
      (peer ?? this.#connect(channel))?.receive(frame);
    });
  }

  /** Takes note that the socket has closed, or closes it, telling the client `error`. */
  close(error?: UplinkError): void {
    // The end of a retiring link is expected, and takes no session offline.
    if (!this.#open || this.#retirement && !error && this.#peers.length > 0) return;
    if (error && this.#peers.length === 0) this.exchange.context.monitor?.refused(error.code);
    for (const peer of [...this.#peers]) if (peer.outlet.channel) peer.close(error);
    if (this.#peers.length > 0) this.#peers[0].close(error);
    else this.release("", error && toWire(error));
  }

  /** Ends the socket, but leaves its sessions online for their next link to take over. */
  retire(): void {
    if (!this.#open || this.#retirement) return;
    const { clock, limits } = this.exchange.context;
    this.#retirement = clock.after(MOVE_MS, () => {
      // A client of version 0.1 only reconnects now.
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

  /** Takes on the peers that it had before the hub slept. */
  resume(peers: Peer[]): void {
    this.#peers = peers;
    this.admitted();
  }

  /** Stops waiting for a handshake. */
  admitted(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  remember(): void {
    if (!this.socket.remember) return;
    // From the most complete memo down. What does not fit makes the client reconnect when it is needed.
    for (const memo of this.#memos()) {
      try {
        return this.socket.remember(memo);
      } catch {
        continue;
      }
    }
  }

  /** For a peer that has closed. The link goes with it, unless that was only a channel. */
  release(channel: string, error: WireError | undefined): void {
    if (!this.#open) return;
    this.#peers = this.#peers.filter(({ outlet }) => outlet.channel !== channel);
    if (error) this.send(channel, JSON.stringify({ type: "close", error }));
    if (channel) {
      this.send(channel, "");
      if (!this.#peers.some((peer) => peer.admitted)) this.#awaitHandshake();
      return this.remember();
    }
    for (const peer of this.#peers) peer.close();
    this.#open = false;
    this.admitted();
    this.remember();
    this.#retirement?.cancel();
    this.exchange.closed(this);
    this.#closeSocket(error);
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
      const connections = this.#peers.filter((peer) => peer.admitted).map((peer) => peer.save());
      yield { id: this.id, connections, request: this.request };
      yield { id: this.id, connections };
    }
    yield {};
  }

  #answerPing(): void {
    const [{ outlet }] = this.#peers;
    if (outlet.flow.full) return;
    outlet.flow.sent(PONG.length);
    this.send("", PONG);
    if (outlet.flow.needsMark) outlet.sendMark();
  }

  #connect(channel: string): Peer | undefined {
    // Whatever opened the link before its first channel, such as a probe, has no more use.
    if (channel) this.#peers = this.#peers.filter((peer) => peer.outlet.channel || peer.greeted);
    if (this.#peers.length < MAX_CHANNELS) {
      this.#peers = [...this.#peers, this.exchange.createPeer(this, channel)];
      return this.#peers.at(-1);
    }
    this.close(
      retryable("too_many_connections", `A link carries ${MAX_CHANNELS} tabs`),
    );
  }

  #awaitHandshake(): void {
    const { clock, limits: { handshakeMs } } = this.exchange.context;
    this.#timer ??= clock.after(handshakeMs, () => {
      this.close(
        retryable("handshake_timeout", `No handshake within ${handshakeMs} ms`),
      );
    });
  }
}
