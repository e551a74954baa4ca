import { readBytes, readText } from "../../http/body.ts";
import { withoutCookies } from "../../http/origin.ts";
import { jsonResponse } from "../../http/responses.ts";
import { isUpgrade } from "../../http/routes.ts";
import { ClientTable, type Data, type TransportContext } from "../common/bridged_client.ts";
import { checkCallback, type JsonpOptions, jsonpResponse } from "../common/jsonp.ts";
import {
  decodeTwice,
  encodeTwice,
  fromBinaryBody,
  fromTextBody,
  toBinaryBody,
  toFrame,
  toTextBody,
} from "./packets.ts";
import { type EngineSettings, EngineSocket } from "./socket.ts";

/** The options of the Engine.IO layer. */
export interface EngineOptions extends JsonpOptions {
  /** Default 25,000 ms. */
  pingInterval?: number;
  /** Default 20,000 ms. */
  pingTimeout?: number;
  /** The largest body or frame. Default 1,000,000 bytes; the app's own limit holds too. */
  maxPayload?: number;
}

const ERRORS = {
  transport: { code: 0, message: "Transport unknown" },
  session: { code: 1, message: "Session ID unknown" },
  method: { code: 2, message: "Bad handshake method" },
  request: { code: 3, message: "Bad request" },
  revision: { code: 5, message: "Unsupported protocol version" },
};

const OCTETS = "application/octet-stream";

/** Engine.IO 3 and 4 over HTTP. It knows nothing of hubs: `onSocket` decides what each session is for. */
export class EngineServer<Context extends TransportContext> {
  readonly #sockets = new ClientTable<EngineSocket>();
  readonly #settings: EngineSettings;

  constructor(
    private readonly options: EngineOptions,
    private readonly onSocket: (socket: EngineSocket, context: Context) => void,
  ) {
    const { pingInterval = 25_000, pingTimeout = 20_000, maxPayload = 1_000_000 } = options;
    this.#settings = { pingInterval, pingTimeout, maxPayload };
  }

  async handle(request: Request, context: Context): Promise<Response> {
    const query = new URL(request.url).searchParams;
    const [transport, revision, base64] = [query.get("transport"), query.get("EIO"), query.has("b64")];
    if (transport !== "polling" && transport !== "websocket") return refuse("transport");
    if (revision !== "3" && revision !== "4") return refuse("revision");
    if (isUpgrade(request) !== (transport === "websocket")) return refuse("request");
    if (query.has("j") && !this.options.jsonp) return refuse("transport");
    if (query.has("j")) checkCallback(query.get("j"), /^\d+$/);

    if (!query.has("sid")) {
      if (request.method !== "GET") return refuse("method");
      const head = query.has("j") ? withoutCookies(context.head) : context.head;
      const socket = new EngineSocket(head, this.#sockets.clock, revision === "3" ? 3 : 4, this.#settings);
      const start = (webSocket?: WebSocket): void => this.#sockets.add(socket).start(webSocket, base64);
      if (transport === "websocket") {
        return context.upgrade((webSocket) => (start(webSocket), this.#begin(socket, context)));
      }
      socket.pollsText = base64;
      start();
      // The open packet must be alone in its poll, so the session begins afterwards.
      return await this.#poll(socket, request, query).finally(() => this.#begin(socket, context));
    }

    const socket = this.#sockets.get(query.get("sid"));
    if (!socket) return refuse("session");
    if (transport === "websocket") {
      return context.upgrade((webSocket) => socket.upgrade(webSocket, base64));
    }
    if (!socket.polling) return refuse("request");
    if (request.method === "GET") return await this.#poll(socket, request, query);
    if (!socket.open) return refuse("session");
    return request.method === "POST" ? await this.#post(socket, request, query) : refuse("request");
  }

  close(): void {
    this.#sockets.close();
  }

  #begin(socket: EngineSocket, context: Context): void {
    try {
      if (socket.open) this.onSocket(socket, context);
    } catch {
      // The server is shutting down.
      socket.close();
    }
  }

  async #poll(socket: EngineSocket, request: Request, query: URLSearchParams): Promise<Response> {
    const packets = await socket.poll(request);
    if (!packets) return refuse("session");
    const { revision } = socket;
    // The 1.4 and 1.5 browser bundles, which send `t` but not `b64`, can read nothing but binary.
    const binary = revision === 3 && !socket.pollsText && !query.has("b64") && !query.has("j") &&
      (query.has("t") || packets.some((packet) => typeof packet !== "string"));
    if (binary) return new Response(toBinaryBody(packets), { headers: { "Content-Type": OCTETS } });
    const frames = packets.map((packet) => toFrame(packet, revision, true) as string);
    const body = toTextBody(socket.encodesTwice ? frames.map(encodeTwice) : frames, revision);
    if (query.has("j")) return jsonpResponse(`___eio[${query.get("j")}]`, body);
    return new Response(body, { headers: { "Content-Type": "text/plain; charset=UTF-8" } });
  }

  async #post(socket: EngineSocket, request: Request, query: URLSearchParams): Promise<Response> {
    try {
      if (socket.posting) throw new SyntaxError("Two POSTs at once could arrive out of order");
      socket.posting = true;
      const frames = await this.#read(socket, request, query);
      socket.posting = false;
      for (const frame of frames) socket.receive(frame);
      // As HTML, since a JSONP client posts through a frame, which would offer plain text for download.
      return new Response("ok", { headers: { "Content-Type": "text/html" } });
    } catch (error) {
      socket.close();
      return refuse("request", (error as { code?: string }).code === "too_large" ? 413 : 400);
    }
  }

  async #read(socket: EngineSocket, request: Request, query: URLSearchParams): Promise<Data[]> {
    const { maxPayload } = this.#settings;
    if (socket.revision === 3 && request.headers.get("Content-Type") === OCTETS) {
      return fromBinaryBody(await readBytes(request, maxPayload));
    }
    let body = await readText(request, maxPayload);
    if (query.has("j")) {
      const field = new URLSearchParams(body).get("d") ?? "";
      body = field.replace(/(\\)?\\n/g, (_, escaped) => escaped ? "\\n" : "\n");
    }
    const frames = fromTextBody(body, socket.revision);
    if (socket.revision === 4) return frames;
    const plain = frames.map(decodeTwice);
    socket.encodesTwice ||= plain.some((frame, i) => frame !== frames[i]);
    return plain;
  }
}

function refuse(reason: keyof typeof ERRORS, status = 400): Response {
  return jsonResponse(JSON.stringify(ERRORS[reason]), status);
}
