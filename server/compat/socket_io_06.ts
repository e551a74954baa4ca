/**
 * Socket.IO 0.6, carrying Uplink's own messages.
 *
 * @module
 */
import { parseFrame } from "../../protocol/messages.ts";
import type { RequestHead } from "../app/authenticate.ts";
import { readText } from "../http/body.ts";
import type { Bridge, BridgeContext, RunningBridge } from "../http/bridge.ts";
import { withoutCookies } from "../http/origin.ts";
import { BridgedClient, ClientTable, sendOn, splitByLength } from "./common/bridged_client.ts";
import { carryFrames } from "./common/hub_link.ts";
import { checkCallback, type JsonpOptions, jsonpResponse, textResponse } from "./common/jsonp.ts";

/** The options of {@link socketIo06}. */
export interface SocketIo06Options extends JsonpOptions {
  /** Default `"/socket.io"`. It can share that with `socketIo`. */
  path?: string;
}

// The client gives up after 15 s of silence on a WebSocket, and 25 s when polling.
const HEARTBEAT_MS = 10_000;
const POLL_MS = 20_000;
const GRACE_MS = 8000;
const TRANSPORTS = ["websocket", "xhr-polling", "jsonp-polling"];

/** A bridge on which the client sends Uplink's messages, and gets each of the server's as an object. */
export function socketIo06({ path = "/socket.io", jsonp }: SocketIo06Options = {}): Bridge {
  return {
    paths: TRANSPORTS.slice(0, jsonp ? 3 : 2).map((transport) => `${path}/${transport}/*`),
    start(): RunningBridge {
      const clients = new ClientTable<SocketIo06Client>();
      return {
        handle: (request, context) => handle(clients, request, context),
        close: () => clients.close(),
      };
    },
  };
}

async function handle(
  clients: ClientTable<SocketIo06Client>,
  request: Request,
  context: BridgeContext,
): Promise<Response> {
  const segments = new URL(request.url).pathname.split("/");
  const [transport, id, , index] = segments.slice(segments.findIndex((name) => TRANSPORTS.includes(name)));
  const create = (head: RequestHead): SocketIo06Client =>
    clients.add(new SocketIo06Client(head, clients.clock));
  if (transport === "websocket") {
    return context.upgrade((socket) => create(context.head).start(context, socket));
  }

  const callback = transport === "jsonp-polling" && `io.JSONP[${checkCallback(index, /^\d+$/)}]._`;
  let client = clients.get(id);
  if (!id && request.method === "GET") {
    (client = create(callback ? withoutCookies(context.head) : context.head)).start(context);
  }
  if (!client || !client.open && client.bufferedAmount === 0) return textResponse("Unknown session", 400);
  if (request.method === "GET") {
    const frames = await client.poll(request);
    return callback ? jsonpResponse(callback, frames) : textResponse(frames);
  }
  // Percent-encoding triples a message at most; the hub applies the real limit.
  const form = new URLSearchParams(await readText(request, 3 * context.definition.limits.messageBytes + 100));
  try {
    client.receive(form.get("data") ?? "");
    return textResponse("ok", 200, "text/html");
  } catch {
    client.close();
    return textResponse("Malformed frames", 400);
  }
}

class SocketIo06Client extends BridgedClient<string> {
  #toHub?: (frame: string) => void;
  #heartbeats = 0;

  start(context: BridgeContext, socket?: WebSocket): void {
    const { messageBytes } = context.definition.limits;
    if (socket) this.useSocket(socket, messageBytes + 100, (text) => this.receive(text as string));
    this.#send(this.id);
    this.#resetHeartbeat();
    this.#toHub = carryFrames(context, this, (frame) => {
      for (const message of parseFrame(frame)) this.#send(`~j~${JSON.stringify(message)}`);
    });
  }

  async poll(request: Request): Promise<string> {
    this.after(POLL_MS + GRACE_MS);
    await this.queue.hold(request, POLL_MS);
    this.after(GRACE_MS);
    return this.queue.take().join("");
  }

  /** Throws if the text is not frames of `~m~<length>~m~<payload>`. */
  receive(text: string): void {
    for (const payload of splitByLength(text, /~m~(\d{1,9})~m~/y)) {
      this.countPacket();
      if (payload.startsWith("~h~")) this.#resetHeartbeat();
      else this.#toHub?.(payload.replace(/^~j~/, ""));
    }
  }

  #send(payload: string): void {
    const frame = `~m~${payload.length}~m~${payload}`;
    if (!this.hasRoom()) return;
    if (this.socket) sendOn(this.socket, frame);
    else this.queue.push(frame);
  }

  /** Only a WebSocket needs a heartbeat, as each poll shows that the client is alive. */
  #resetHeartbeat(): void {
    if (!this.socket) return;
    this.after(HEARTBEAT_MS, () => {
      this.#send(`~h~${++this.#heartbeats}`);
      this.after(GRACE_MS);
    });
  }
}
