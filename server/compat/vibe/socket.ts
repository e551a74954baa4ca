import { getOwn } from "../../../protocol/json.ts";
import type { RequestHead } from "../../app/authenticate.ts";
import type { Clock, Timer } from "../../common/clock.ts";
import type { TextStream } from "../../http/event_stream.ts";
import { BridgedClient, sendOn } from "../common/bridged_client.ts";

/** Answers an event; `exception` rejects it. */
type Reply = (data: unknown, exception: boolean) => void;

/** Replies that a client has yet to send. Past this the oldest is forgotten. */
const MAX_REPLIES = 1000;
const NEXT_POLL_MS = 10_000;

/** One Vibe client: events, replies both ways, and the heartbeat. */
export class VibeSocket extends BridgedClient<{ id: string; text: string; length: number }> {
  onEvent?: (type: string, data: unknown, reply?: Reply) => void;
  /** Set for JSONP polling. */
  callback: string | undefined;
  readonly #replies = new Map<string, Reply>();
  #nextId = 0;
  #nextPoll: Timer | undefined;

  constructor(head: RequestHead, clock: Clock, id: string, private readonly heartbeatMs: number) {
    super(head, clock, id);
    this.after(heartbeatMs);
    this.onClose(() => this.#nextPoll?.cancel());
  }

  startSocket(socket: WebSocket, maxBytes: number): void {
    this.useSocket(socket, maxBytes, (text) => this.receive(text as string));
  }

  startStream(stream: TextStream): void {
    this.stream = stream;
    stream.onEnd = () => this.close();
    // Old browsers show nothing of a stream until this much has come.
    stream.write(" ".repeat(2047) + "\n");
  }

  awaitPoll(): void {
    this.#nextPoll?.cancel();
    if (this.open) this.#nextPoll = this.clock.after(NEXT_POLL_MS, () => this.close());
  }

  /** An event stays until a poll acknowledges it. An empty body means closed, so a poll never times out. */
  async poll(request: Request, received: string[]): Promise<string> {
    const ids = new Set(received);
    this.queue.take((event) => ids.has(event.id));
    this.#nextPoll?.cancel();
    if (this.open) await this.queue.hold(request);
    this.awaitPoll();
    const texts = this.queue.items.map((event) => event.text);
    return texts.length > 1 ? `[${texts}]` : texts.join("");
  }

  send(type: string, data?: unknown, reply?: Reply): void {
    if (!this.hasRoom()) return;
    const id = `${this.#nextId++}`;
    if (reply) this.#replies.set(id, reply);
    if (this.#replies.size > MAX_REPLIES) this.#replies.delete(this.#replies.keys().next().value!);
    const text = JSON.stringify({ id, type, data, reply: !!reply });
    if (this.socket) sendOn(this.socket, text);
    else if (this.stream) this.stream.write(`data: ${text}\n\n`);
    else this.queue.push({ id, text, length: text.length });
  }

  /** Throws if the text is not an event. */
  receive(text: string): void {
    this.countPacket();
    const { id, type, data, reply } = JSON.parse(text);
    if (typeof type !== "string") throw new SyntaxError("An event needs a type");
    this.after(this.heartbeatMs);
    if (type === "heartbeat") return this.send(type);
    if (type !== "reply") {
      const answer: Reply = (data, exception) =>
        this.send("reply", { id: typeof id === "object" ? null : id, data, exception });
      return this.onEvent?.(type, data, reply ? answer : undefined);
    }
    const asked = getOwn(data, "id") as string;
    this.#replies.get(asked)?.(getOwn(data, "data"), !!getOwn(data, "exception"));
    this.#replies.delete(asked);
  }
}
