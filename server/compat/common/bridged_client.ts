import { randomId } from "../../../protocol/ids.ts";
import type { RequestHead } from "../../app/authenticate.ts";
import { type Clock, systemClock, type Timer } from "../../common/clock.ts";
import { retryable } from "../../common/errors.ts";
import { exceeds } from "../../common/text.ts";
import { TimerQueue } from "../../common/timer_queue.ts";
import { TokenBucket } from "../../common/token_bucket.ts";
import type { BridgeContext } from "../../http/bridge.ts";
import type { TextStream } from "../../http/event_stream.ts";
import { PollQueue, type Sized } from "./poll_queue.ts";

/** All that the protocol layers need of a request, so that they can also run without a hub. */
export type TransportContext = Pick<BridgeContext, "head" | "upgrade">;

export type Data = string | Uint8Array;

/** A client that has let this much pile up is not reading. */
const MAX_BUFFERED = 16 * 1024 * 1024;
/** Higher than the hub's own limits. It is for packets that never reach the hub, such as pings and junk. */
const PACKETS_PER_SECOND = 10_000;
const MAX_CLIENTS = 100_000;
const LAST_POLL_MS = 5000;

/** One client of another protocol, on a WebSocket, a stream or polls. Subclasses add the framing. */
export abstract class BridgedClient<Item extends Sized = Sized> {
  open = true;
  protected socket: WebSocket | undefined;
  protected stream: TextStream | undefined;
  protected readonly queue: PollQueue<Item>;
  readonly #tokens = new TokenBucket(PACKETS_PER_SECOND);
  readonly #onClose: (() => void)[] = [];
  #timer: Timer | undefined;

  /** `head` is the request that `authenticate` will see. */
  constructor(public head: RequestHead, readonly clock: Clock, readonly id: string = randomId()) {
    this.queue = new PollQueue(clock, () => this.close());
  }

  get bufferedAmount(): number {
    return this.queue.size + ((this.socket ?? this.stream)?.bufferedAmount ?? 0);
  }

  onClose(listener: () => void): void {
    this.#onClose.push(listener);
  }

  close(): void {
    if (!this.open) return;
    this.open = false;
    this.#timer?.cancel();
    closeSocket(this.socket);
    this.stream?.close();
    this.queue.release();
    for (const listener of this.#onClose) listener();
  }

  /** Sets the client's one heartbeat timer, replacing the last. By default the timer closes the client. */
  protected after(ms: number, task: () => void = () => this.close()): void {
    this.#timer?.cancel();
    if (this.open) this.#timer = this.clock.after(ms, task);
  }

  /** Counts a packet from the client. Throws if there are too many. */
  protected countPacket(): void {
    if (this.#tokens.take() > 0) throw new RangeError("Too many packets");
  }

  /** Whether more may be sent. Closes a client that is too far behind. */
  protected hasRoom(): boolean {
    if (this.bufferedAmount > MAX_BUFFERED) this.close();
    return this.open;
  }

  /** Makes a WebSocket the transport. `receive` may throw to reject a message, which closes the client. */
  protected useSocket(socket: WebSocket, maxBytes: number, receive: (data: Data) => void): void {
    this.socket = socket;
    onSocket(socket, () => this.close(), (data) => {
      try {
        if (typeof data === "string" ? exceeds(data, maxBytes) : data.length > maxBytes) this.close();
        else if (this.open) receive(data);
      } catch {
        this.close();
      }
    });
  }
}

/** A bridge's clients, by the ids that their requests carry. */
export class ClientTable<Client extends BridgedClient> {
  /** One for each running bridge, as one Durable Object's timer may not touch another's sockets. */
  readonly clock: Clock = new TimerQueue(systemClock(), (error) => console.error(error));
  readonly #byId = new Map<string, Client>();

  get(id: string | null | undefined): Client | undefined {
    return this.#byId.get(id ?? "");
  }

  add(client: Client): Client {
    if (this.#byId.size >= MAX_CLIENTS) {
      client.close();
      throw retryable("too_many_connections", `The bridge has its ${MAX_CLIENTS} connections`);
    }
    this.#byId.set(client.id, client);
    client.onClose(() => this.#forget(client));
    return client;
  }

  close(): void {
    for (const client of [...this.#byId.values()]) client.close();
  }

  /** A closed client may still poll for what was queued, so it is kept for as long as its queue shrinks. */
  #forget(client: Client): void {
    const left = client.bufferedAmount;
    this.clock.after(left > 0 ? LAST_POLL_MS : 0, () => {
      if (client.bufferedAmount > 0 && client.bufferedAmount < left) this.#forget(client);
      else this.#byId.delete(client.id);
    });
  }
}

export function onSocket(socket: WebSocket, onClose: () => void, onData: (data: Data) => void): void {
  socket.binaryType = "arraybuffer";
  socket.onmessage = ({ data }) => onData(typeof data === "string" ? data : new Uint8Array(data));
  socket.onclose = socket.onerror = onClose;
}

export function sendOn(socket: WebSocket, data: Data): void {
  if (socket.readyState === 1) socket.send(data as string | Uint8Array<ArrayBuffer>);
}

export function closeSocket(socket: WebSocket | undefined): void {
  try {
    socket?.close(1000);
  } catch {
    // It has closed already.
  }
}

/** Splits a text of pieces that each follow their length. `prefix` is sticky, and captures the length. */
export function* splitByLength(text: string, prefix: RegExp): Iterable<string> {
  while (prefix.lastIndex < text.length) {
    const length = Number(prefix.exec(text)?.[1]);
    const piece = text.slice(prefix.lastIndex, prefix.lastIndex += length);
    if (piece.length !== length) throw new SyntaxError("A packet's length is wrong");
    yield piece;
  }
}
