import { readText } from "../../http/body.ts";
import { TextStream } from "../../http/event_stream.ts";
import { withoutCookies } from "../../http/origin.ts";
import { isUpgrade } from "../../http/routes.ts";
import { ClientTable, type TransportContext } from "../common/bridged_client.ts";
import { checkCallback, type JsonpOptions, jsonpResponse, textResponse } from "../common/jsonp.ts";
import { VibeSocket } from "./socket.ts";

const STREAMS = ["sse", "streamxhr", "streamxdr", "streamiframe"];
const POLLS = ["longpollajax", "longpollxdr", "longpolljsonp"];
/** Also for a client that asks for no heartbeat: it would otherwise never be found dead. */
const MAX_HEARTBEAT_MS = 600_000;
const MAX_EVENT_BYTES = 1024 * 1024;

/** Vibe 3.0.0-Alpha1 over HTTP. It knows nothing of hubs: `onSocket` decides what each client is for. */
export class VibeServer<Context extends TransportContext> {
  readonly sockets: ClientTable<VibeSocket> = new ClientTable();

  constructor(
    private readonly options: JsonpOptions,
    private readonly onSocket: (socket: VibeSocket, context: Context) => void,
  ) {}

  async handle(request: Request, context: Context): Promise<Response> {
    const query = new URL(request.url).searchParams;
    const socket = this.sockets.get(query.get("id"));
    if (request.method === "POST") {
      return socket?.open ? await post(socket, request, context) : textResponse("", 500);
    }
    if (request.method !== "GET") return textResponse("", 405);
    switch (query.get("when")) {
      case "open":
        return socket ? textResponse("That id is taken", 409) : this.#open(request, query, context);
      case "poll": {
        if (!socket) return textResponse("", 500);
        const body = await socket.poll(request, query.get("lastEventIds")?.split(",") ?? []);
        if (!socket.callback) return textResponse(body);
        return body ? jsonpResponse(socket.callback, body) : textResponse("", 200, "text/javascript");
      }
      case "abort":
        socket?.close();
        return textResponse("", 200, "text/javascript");
      default:
        return textResponse("", 501);
    }
  }

  close(): void {
    this.sockets.close();
  }

  #open(request: Request, query: URLSearchParams, context: Context): Response {
    const [id, transport] = [query.get("id") ?? "", query.get("transport") ?? ""];
    const jsonp = transport === "longpolljsonp";
    const known = transport === "ws" ? isUpgrade(request) : [...STREAMS, ...POLLS].includes(transport);
    if (!known || jsonp && !this.options.jsonp) return textResponse("", 501);
    if (!/^[\w-]{16,128}$/.test(id)) return textResponse("The id must be a UUID", 400);
    const callback = jsonp ? checkCallback(query.get("callback")) : undefined;
    const heartbeat = Math.min(Number(query.get("heartbeat")) || Infinity, MAX_HEARTBEAT_MS);
    // The client chooses the id, so any site could open a stream with its visitor's cookies and then use it.
    // The cookies that count are those of the POSTs, which name their origin.
    const head = transport === "ws" ? context.head : withoutCookies(context.head);
    const begin = (start: (socket: VibeSocket) => void): void => {
      const socket = this.sockets.add(new VibeSocket(head, this.sockets.clock, id, heartbeat));
      socket.callback = callback;
      start(socket);
      this.onSocket(socket, context);
    };

    if (transport === "ws") {
      return context.upgrade((ws) => begin((socket) => socket.startSocket(ws, MAX_EVENT_BYTES)));
    }
    if (POLLS.includes(transport)) {
      begin((socket) => socket.awaitPoll());
      return textResponse("", 200, jsonp ? "text/javascript" : "text/plain");
    }
    const stream = new TextStream();
    begin((socket) => socket.startStream(stream));
    const type = transport === "sse" ? "text/event-stream" : "text/plain";
    return new Response(stream.body, { headers: { "Content-Type": `${type}; charset=utf-8` } });
  }
}

async function post(socket: VibeSocket, request: Request, context: TransportContext): Promise<Response> {
  const body = await readText(request, MAX_EVENT_BYTES);
  if (!socket.callback) socket.head = context.head;
  try {
    socket.receive(body.replace(/^data=/, ""));
    return textResponse("");
  } catch {
    return textResponse("The body is not an event", 400);
  }
}
