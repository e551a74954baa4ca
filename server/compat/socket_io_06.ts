/**
 * Socket.IO 0.6, carrying Uplink's own messages.
 *
 * @module
 */
import { randomId } from "../../protocol/ids.ts";
import { parseFrame } from "../../protocol/messages.ts";
import type { RequestHead } from "../app/authenticate.ts";
import { readText } from "../http/body.ts";
import type { Bridge, BridgeHost, RunningBridge } from "../http/bridge.ts";
import { withoutCookies } from "../http/origin.ts";
import { carryFrames } from "./common/hub_link.ts";
import { checkCallback, type JsonpOptions, jsonpResponse, textResponse } from "./common/jsonp.ts";
import { PollQueue } from "./common/poll_queue.ts";
import { sendOn, Wire, Wires } from "./common/bridged_client.ts";

/** The options of {@link socketIo06}. */
export interface SocketIo06Options extends JsonpOptions {
  /** Default `"/socket.io"`. It can share that with `socketIo`. */
  path?: string;
}

// The client gives up after 15 s of silence on a WebSocket, and 25 s when polling.
const HEARTBEAT_MS = 10_000;
const POLL_MS = 20_000;
const PATIENCE_MS = 8000;
const TRANSPORTS = ["websocket", "xhr-polling", "jsonp-polling"];

/** A bridge on which the client sends Uplink's messages, and gets each of the server's as an object. */
export function socketIo06({ path = "/socket.io", jsonp }: SocketIo06Options = {}): Bridge {
  return {
    paths: TRANSPORTS.slice(0, jsonp ? 3 : 2).map((transport) => `${path}/${transport}/*`),
    start(): RunningBridge {
      const clients = new Wires<OldClient>();
      return { handle: (request, host) => handle(clients, request, host), close: () => clients.close() };
    },
  };
}

async function handle(clients: Wires<OldClient>, request: Request, host: BridgeHost): Promise<Response> {
  const segments = new URL(request.url).pathname.split("/");
  const [transport, id, , index] = segments.slice(segments.findIndex((name) => TRANSPORTS.includes(name)));
  const create = (head: RequestHead): OldClient => {
    const client = new OldClient(head, clients.clock);
    return clients.add(client.id, client);
  };
  if (transport === "websocket") return host.upgrade((socket) => create(host.head).start(host, socket));

  const callback = transport === "jsonp-polling" && `io.JSONP[${checkCallback(index, /^\d+$/)}]._`;
  let client = clients.get(id);
  if (!id && request.method === "GET") {
    (client = create(callback ? withoutCookies(host.head) : host.head)).start(host);
  }
  if (!client || !client.open && client.bufferedAmount === 0) return textResponse("Unknown session", 400);
  if (request.method === "GET") {
    const frames = await client.poll(request);
    return callback ? jsonpResponse(callback, frames) : textResponse(frames);
  }
  // Percent-encoding triples a message at most; the hub applies the real limit.
  const form = new URLSearchParams(await readText(request, 3 * host.definition.limits.messageBytes + 100));
  try {
    client.receive(form.get("data") ?? "");
    return textResponse("ok", 200, "text/html");
  } catch {
    client.close();
    return textResponse("Malformed frames", 400);
  }
}

class OldClient extends Wire {
  readonly id: string = randomId();
  readonly #queue = new PollQueue<string>(this.clock, (frame) => frame.length);
  #toHub: (frame: string) => void = () => {};
  #beats = 0;

  protected get queued(): number {
    return this.#queue.size;
  }

  start(host: BridgeHost, socket?: WebSocket): void {
    const { messageBytes } = host.definition.limits;
    if (socket) this.useSocket(socket, messageBytes + 100, (text) => this.receive(text as string));
    this.onClose(() => this.#queue.release());
    this.#send(this.id);
    this.#beat();
    this.#toHub = carryFrames(host, this, (frame) => {
      for (const message of parseFrame(frame)) this.#send(`~j~${JSON.stringify(message)}`);
    });
  }

  async poll(request: Request): Promise<string> {
    this.after(POLL_MS + PATIENCE_MS);
    await this.#queue.hold(request, () => this.close(), POLL_MS);
    this.after(PATIENCE_MS);
    return this.#queue.take().join("");
  }

  /** Throws if the text is not frames of `~m~<length>~m~<payload>`. */
  receive(text: string): void {
    const prefix = /~m~(\d{1,9})~m~/y;
    while (prefix.lastIndex < text.length) {
      this.countPacket();
      const length = Number(prefix.exec(text)?.[1]);
      const payload = text.slice(prefix.lastIndex, prefix.lastIndex += length);
      if (payload.length !== length) throw new SyntaxError("A frame's length is wrong");
      if (payload.startsWith("~h~")) this.#beat();
      else this.#toHub(payload.replace(/^~j~/, ""));
    }
  }

  #send(payload: string): void {
    const frame = `~m~${payload.length}~m~${payload}`;
    if (!this.hasRoom()) return;
    if (this.socket) sendOn(this.socket, frame);
    else this.#queue.push(frame);
  }

  /** Polls are heartbeat enough. */
  #beat(): void {
    if (!this.socket) return;
    this.after(HEARTBEAT_MS, () => {
      this.#send(`~h~${++this.#beats}`);
      this.after(PATIENCE_MS);
    });
  }
}
