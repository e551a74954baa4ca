import { randomId } from "../../protocol/ids.ts";
import { PONG } from "../../protocol/messages.ts";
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

/** The sending half of the SSE transport. On Cloudflare the Worker holds it, so the object can hibernate. */
export async function eventStream(gateway: Gateway, hub: string, heartbeatMs: number): Promise<Response> {
  const stream = new TextStream();
  const pipe = await gateway.pipe(hub, {
    // A frame is JSON, so it holds no line break that could end the event early.
    send: (frame) => void (frame === PONG && stream.bufferedAmount > 0 || stream.write(`data: ${frame}\n\n`)),
    close: () => stream.close(),
  }, randomId());
  if (stream.open) {
    const heartbeat = setInterval(() => pipe.ping(), heartbeatMs);
    stream.onEnd = () => {
      clearInterval(heartbeat);
      pipe.close();
    };
  }
  return new Response(stream.body, {
    headers: { "Content-Type": "text/event-stream", "X-Accel-Buffering": "no" },
  });
}
