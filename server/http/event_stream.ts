import { toWire } from "../../protocol/errors.ts";
import { randomId } from "../../protocol/ids.ts";
import { PONG } from "../../protocol/messages.ts";
import { isTemporary } from "../common/errors.ts";
import type { Socket } from "../hub/delivery/links/socket.ts";
import type { Gateway } from "./gateway.ts";

/** A response that is written to as things happen. */
export class TextStream {
  readonly body: ReadableStream<Uint8Array>;
  /** Called once, whichever side ends it. */
  onEnd?: () => void;
  open = true;
  #controller!: ReadableStreamDefaultController<Uint8Array>;

  constructor() {
    this.body = new ReadableStream({
      start: (controller) => void (this.#controller = controller),
      cancel: () => this.#ended(),
    }, { highWaterMark: 0, size: (chunk) => chunk.length });
  }

  get bufferedAmount(): number {
    return -(this.#controller.desiredSize ?? 0);
  }

  write(text: string): void {
    if (this.open) this.#controller.enqueue(new TextEncoder().encode(text));
  }

  close(): void {
    if (this.open) this.#controller.close();
    this.#ended();
  }

  #ended(): void {
    if (!this.open) return;
    this.open = false;
    this.onEnd?.();
  }
}

/** The id of a stream that got no link. Its client's POSTs are answered without calling the hub. */
export const NO_LINK = "none";

/** The sending half of the SSE transport. On Cloudflare the Worker holds it, so the object can hibernate. */
export async function eventStream(gateway: Gateway, hub: string, heartbeatMs: number): Promise<Response> {
  const stream = new TextStream();
  const socket: Socket = {
    // A frame is JSON, so it holds no line break that could end the event early.
    send: (frame) => void (frame === PONG && stream.bufferedAmount > 0 || stream.write(`data: ${frame}\n\n`)),
    close: () => stream.close(),
  };
  try {
    const pipe = await gateway.pipe(hub, socket, randomId());
    if (stream.open) {
      const heartbeat = setInterval(() => pipe.ping(), heartbeatMs);
      stream.onEnd = () => {
        clearInterval(heartbeat);
        pipe.close();
      };
    }
  } catch (error) {
    if (!isTemporary(error)) throw error;
    // An EventSource hides a status, and its client would go on to polling. A client takes a stream for
    // Uplink's only if its first frame has an id.
    socket.send(JSON.stringify({ type: "close", error: toWire(error), id: NO_LINK }));
    stream.close();
  }
  return new Response(stream.body, {
    headers: { "Content-Type": "text/event-stream", "X-Accel-Buffering": "no" },
  });
}
