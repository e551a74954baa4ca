import { UplinkError, type WireError } from "../../../protocol/errors.ts";
import { CHANNEL_FRAME, PING, PONG } from "../../../protocol/messages.ts";
import type { RequestHead } from "../../app/authenticate.ts";
import type { Socket } from "../host.ts";
import type { Hub } from "../hub.ts";
import { Connection } from "./connection.ts";
import { toMemo } from "./hibernation.ts";
import { receive, refuse } from "./inbound.ts";

export interface LinkOptions {
  /** What `authenticate` will see. */
  request?: RequestHead;
  /** The secret by which an HTTP transport's requests find the link. */
  id?: string;
}

const MAX_CHANNELS = 100;

/** One socket. It carries one connection, or one for each of a browser's tabs. */
export class Link {
  readonly id: string | undefined;
  connections: Connection[] = [];
  open = true;
  /** As JSON, which takes far less memory than the headers themselves. */
  #request: string | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly hub: Hub, readonly socket: Socket, { request, id }: LinkOptions) {
    this.id = id;
    this.request = request;
    this.#awaitHandshake();
  }

  get request(): RequestHead | undefined {
    return this.#request && JSON.parse(this.#request);
  }

  set request(request: RequestHead | undefined) {
    if (this.hub.definition.options.authenticate) this.#request = JSON.stringify(request);
  }

  /** Takes a frame from the client. */
  receive(data: unknown): void {
    this.hub.batch.outsideFlush(() => {
      if (!this.open) return;
      const text = typeof data === "string" ? data : "";
      const [prefix, channel] = text[0] === "#" && CHANNEL_FRAME.exec(text) || ["", ""];
      const frame = prefix ? text.slice(prefix.length) : text;
      let connection = this.connections.find((known) => known.channel === channel);
      // An empty frame closes a channel; a bare ping is about the link itself.
      if (prefix && frame === "") return connection?.close();
      if (!connection && frame === PING && this.connections.length > 0) return this.#answerPing();
      connection ??= this.#connect(channel);
      connection?.guard(() => {
        if (typeof data === "string") receive(this.hub, connection, frame);
        else refuse(connection, new UplinkError("bad_request", "Frames are text, not binary"));
      });
    });
  }

  /** Takes note that the socket has closed, or closes it, telling the client `error`. */
  close(error?: UplinkError): void {
    if (!this.open) return;
    for (const connection of [...this.connections]) if (connection.channel) connection.close(error);
    (this.connections[0] ?? new Connection(this.hub, this, "")).close(error);
  }

  send(channel: string, frame: string): void {
    try {
      this.socket.send(channel ? `#${channel} ${frame}` : frame);
    } catch {
      // A socket that is closing. Nothing may follow a frame that was lost.
      if (this.open) queueMicrotask(() => this.close());
    }
  }

  /** Stops waiting for a handshake. */
  admitted(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  /** Saves what hibernation would lose. */
  remember(): void {
    if (!this.socket.remember) return;
    // From the most complete memo down. What does not fit makes the client reconnect when it is needed.
    for (const memo of toMemo(this)) {
      try {
        return this.socket.remember(memo);
      } catch {
        continue;
      }
    }
  }

  /** For a connection that has closed. The link goes with it, unless that was only a channel. */
  release(connection: Connection, error: WireError | undefined): void {
    if (!this.open) return;
    this.connections = this.connections.filter((other) => other !== connection);
    if (error) this.send(connection.channel, JSON.stringify({ type: "close", error }));
    if (connection.channel) {
      this.send(connection.channel, "");
      if (!this.connections.some((other) => other.session)) this.#awaitHandshake();
      return this.remember();
    }
    for (const other of this.connections) other.close();
    this.open = false;
    clearTimeout(this.#timer);
    this.remember();
    this.hub.unlink(this);
    try {
      this.socket.close(error ? 4000 : 1000, error?.code.replace(/\W/g, "").slice(0, 100) ?? "");
    } catch {
      // It has closed already.
    }
  }

  #answerPing(): void {
    const connection = this.connections[0];
    if (connection.flow.full) return;
    connection.flow.sent(PONG.length);
    this.send("", PONG);
    if (connection.flow.needsMark) connection.sendMark();
  }

  #connect(channel: string): Connection | undefined {
    const connection = new Connection(this.hub, this, channel);
    // Whatever opened the link before its first channel, such as a probe, has no more use.
    if (channel) {
      this.connections = this.connections.filter((other) => other.channel || other.session || other.held);
    }
    if (this.connections.length < MAX_CHANNELS) {
      this.connections = [...this.connections, connection];
      return connection;
    }
    this.close(
      new UplinkError("too_many_connections", `A link carries ${MAX_CHANNELS} tabs`, { retry: true }),
    );
  }

  #awaitHandshake(): void {
    const { handshakeMs } = this.hub.limits;
    this.#timer ??= setTimeout(() => {
      this.close(
        new UplinkError("handshake_timeout", `No handshake within ${handshakeMs} ms`, { retry: true }),
      );
    }, handshakeMs);
  }
}
