import { randomId } from "../../../protocol/ids.ts";
import type { EngineSocket } from "../engine_io/socket.ts";
import type { Timer } from "../../common/clock.ts";
import type { Data } from "../common/bridged_client.ts";
import { ACK, CONNECT, CONNECT_ERROR, decode, DISCONNECT, encode, EVENT, type Packet } from "./packets.ts";

type Ack = (...args: unknown[]) => void;

/** Decides which namespaces exist, and what happens in them. */
interface Namespaces {
  /** The time that a client has to join a namespace. */
  connectTimeout: number;
  /** The most that one packet's attachments may hold. */
  maxPayload: number;
  has(name: string): boolean;
  /** Resolves to the error to refuse the client with, if any. */
  admit?(auth: object): Promise<{ message: string; data?: unknown } | undefined>;
  onJoin(socket: NamespaceSocket): void;
}

/** Acks that a client has yet to send. Past this the oldest is forgotten. */
const MAX_ACKS = 1000;

/** A client in one namespace. */
export class NamespaceSocket {
  onEvent?: (name: string, args: unknown[], ack?: Ack) => void;
  onLeave?: () => void;
  readonly acks: Map<number, Ack> = new Map();
  joined = false;
  #nextAck = 0;

  constructor(private readonly client: SocketIoClient, readonly name: string, readonly auth: object) {}

  emit(event: string, args: unknown[], ack?: Ack): void {
    if (!this.joined) return;
    const id = ack && this.#nextAck++;
    if (ack) this.acks.set(id!, ack).delete(id! - MAX_ACKS);
    this.client.send({ type: EVENT, namespace: this.name, id, data: [event, ...args] });
  }

  disconnect(): void {
    if (!this.joined) return;
    this.client.send({ type: DISCONNECT, namespace: this.name });
    this.client.leave(this);
  }
}

/** Socket.IO over one Engine.IO session: revision 4 on Engine.IO 3, and 5 on 4. It knows nothing of hubs. */
export class SocketIoClient {
  readonly #sockets = new Map<string, NamespaceSocket>();
  #incoming:
    | { count: number; finish(attachments: Uint8Array[]): Packet; attachments: Uint8Array[] }
    | undefined;
  #hasJoined = false;
  #joinTimer: Timer | undefined;

  constructor(private readonly engine: EngineSocket, private readonly namespaces: Namespaces) {
    engine.onMessage = (data) => {
      try {
        this.#assemble(data);
      } catch {
        engine.close();
      }
    };
    engine.onClose(() => {
      for (const socket of this.#sockets.values()) this.leave(socket);
      this.#joinTimer?.cancel();
    });
    this.#awaitJoin();
    if (engine.revision === 3) this.#join("/", undefined);
  }

  send(packet: Packet): void {
    const [text, attachments] = encode(packet);
    this.engine.sendJson(text);
    for (const bytes of attachments) this.engine.send(bytes);
  }

  leave(socket: NamespaceSocket): void {
    if (this.#sockets.get(socket.name) !== socket) return;
    this.#sockets.delete(socket.name);
    socket.joined = false;
    socket.onLeave?.();
    if (this.#sockets.size === 0) this.#awaitJoin();
  }

  #assemble(data: Data): void {
    if ((typeof data === "string") === (this.#incoming !== undefined)) throw new SyntaxError("Out of turn");
    if (typeof data === "string") {
      const [count, finish] = decode(data);
      this.#incoming = { count, finish, attachments: [] };
    } else this.#incoming!.attachments.push(data);
    const { count, finish, attachments } = this.#incoming!;
    if (attachments.reduce((size, bytes) => size + bytes.length, 0) > this.namespaces.maxPayload) {
      throw new RangeError("The attachments are too large");
    }
    if (attachments.length < count) return;
    this.#incoming = undefined;
    this.#receive(finish(attachments));
  }

  #receive({ type, namespace, id, data }: Packet): void {
    if (type === CONNECT) return void this.#join(namespace, data as object | undefined);
    const socket = this.#sockets.get(namespace);
    // A packet may cross a disconnect, but none may come before the first join.
    if (!socket?.joined) return void (this.#hasJoined || this.engine.close());
    if (type === DISCONNECT) return this.leave(socket);
    const args = data as unknown[];
    if (type === EVENT) {
      const ack: Ack = (...data) => socket.joined && this.send({ type: ACK, namespace, id, data });
      return socket.onEvent?.(`${args[0]}`, args.slice(1), id === undefined ? undefined : ack);
    }
    const ack = socket.acks.get(id!);
    socket.acks.delete(id!);
    ack?.(...args);
  }

  async #join(address: string, auth: object | undefined): Promise<void> {
    const [namespace, query] = address.split("?");
    const isRevision3 = this.engine.revision === 3;
    if (this.#sockets.has(namespace)) return void (isRevision3 || this.engine.close());
    auth ??= Object.fromEntries(new URLSearchParams(query));
    const socket = new NamespaceSocket(this, namespace, auth);
    const known = this.namespaces.has(namespace);
    this.#sockets.set(namespace, socket);
    // No await where none is needed, as a client on Engine.IO 3 sends its first event right behind its join.
    const checking = known && !isRevision3 && this.namespaces.admit?.(auth);
    const refusal = known ? checking && await checking : { message: "Invalid namespace" };
    if (this.#sockets.get(namespace) !== socket) return;
    if (refusal) {
      this.#sockets.delete(namespace);
      return this.send({ type: CONNECT_ERROR, namespace, data: isRevision3 ? refusal.message : refusal });
    }
    this.#joinTimer?.cancel();
    this.#hasJoined = socket.joined = true;
    this.send({ type: CONNECT, namespace, data: isRevision3 ? undefined : { sid: randomId(10) } });
    try {
      this.namespaces.onJoin(socket);
    } catch {
      // The server is shutting down.
      this.engine.close();
    }
  }

  #awaitJoin(): void {
    this.#joinTimer?.cancel();
    if (this.engine.open) {
      this.#joinTimer = this.engine.clock.after(this.namespaces.connectTimeout, () => this.engine.close());
    }
  }
}
