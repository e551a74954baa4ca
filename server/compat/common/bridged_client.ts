import type { RequestHead } from "../../app/authenticate.ts";
import { type Clock, systemClock, type Timer } from "../../common/clock.ts";
import { retryable } from "../../common/errors.ts";
import { exceeds } from "../../common/text.ts";
import { TimerQueue } from "../../common/timer_queue.ts";
import { TokenBucket } from "../../common/token_bucket.ts";
import type { BridgeHost } from "../../http/bridge.ts";

/** What the protocol layers need of a host. With no more than this, they can run without a hub. */
export type WireHost = Pick<BridgeHost, "head" | "upgrade">;

export type Data = string | Uint8Array;

/** A client that has let this much pile up is not reading. */
const MAX_BUFFERED = 16 * 1024 * 1024;
/** Above the hub's own limits. It is for packets that never reach the hub, such as pings and junk. */
const PACKETS_PER_SECOND = 10_000;
const MAX_WIRES = 100_000;
const LAST_POLL_MS = 5000;

/** One client of another protocol, whichever transport it came by. Subclasses add the framing. */
export abstract class Wire {
  open = true;
  /** The request as `authenticate` is to see it. */
  head: RequestHead;
  /** Set while the transport is a WebSocket. */
  protected socket: WebSocket | undefined;
  readonly #tokens = new TokenBucket(PACKETS_PER_SECOND);
  readonly #onClose: (() => void)[] = [];
  #timer: Timer | undefined;

  constructor(head: RequestHead, readonly clock: Clock) {
    this.head = head;
  }

  /** What waits in a poll's queue or a stream. */
  protected abstract get queued(): number;

  get bufferedAmount(): number {
    return this.queued + (this.socket?.bufferedAmount ?? 0);
  }

  onClose(listener: () => void): void {
    this.#onClose.push(listener);
  }

  close(): void {
    if (!this.open) return;
    this.open = false;
    this.#timer?.cancel();
    closeSocket(this.socket);
    for (const listener of this.#onClose) listener();
  }

  /** The one timer that a heartbeat needs. Setting it again replaces it. By default it closes the wire. */
  protected after(ms: number, task: () => void = () => this.close()): void {
    this.#timer?.cancel();
    if (this.open) this.#timer = this.clock.after(ms, task);
  }

  /** Counts a packet from the client. Throws if there are too many. */
  protected countPacket(): void {
    if (this.#tokens.take() > 0) throw new RangeError("Too many packets");
  }

  /** Whether more may be sent. A wire that is too far behind is closed. */
  protected hasRoom(): boolean {
    if (this.bufferedAmount > MAX_BUFFERED) this.close();
    return this.open;
  }

  /** Makes a WebSocket the transport. `receive` may throw to reject a message, which closes the wire. */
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

/** A bridge's wires, by the ids that their clients' requests carry. */
export class Wires<W extends Wire> {
  /** One for each running bridge, as one Durable Object's timer may not touch another's sockets. */
  readonly clock: Clock = new TimerQueue(systemClock(), (error) => console.error(error));
  readonly #byId = new Map<string, W>();

  get(id: string | null | undefined): W | undefined {
    return this.#byId.get(id ?? "");
  }

  add(id: string, wire: W): W {
    if (this.#byId.size >= MAX_WIRES) {
      wire.close();
      throw retryable("too_many_connections", `The bridge has its ${MAX_WIRES} connections`);
    }
    this.#byId.set(id, wire);
    wire.onClose(() => this.#forget(id, wire));
    return wire;
  }

  close(): void {
    for (const wire of [...this.#byId.values()]) wire.close();
  }

  /** Polls may still come for what was queued before the end, so a wire stays for as long as that shrinks. */
  #forget(id: string, wire: W): void {
    const left = wire.bufferedAmount;
    this.clock.after(left > 0 ? LAST_POLL_MS : 0, () => {
      if (wire.bufferedAmount > 0 && wire.bufferedAmount < left) this.#forget(id, wire);
      else this.#byId.delete(id);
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
