import type { RequestHead } from "../app/authenticate.ts";
import type { Definition } from "../app/definition.ts";
import type { Socket } from "../hub/delivery/links/socket.ts";
import type { RequestContext } from "./plain.ts";

/** Another library's protocol, translated to Uplink's. `server/compat/` has them. */
export interface Bridge {
  /** Hono route patterns, from the root of wherever `uplink.bridgeRoutes` is mounted. */
  readonly paths: string[];
  /** Whether a request is for this bridge, on a path that the bridge shares with other routes. */
  claims?(request: Request, definition: Definition): boolean | Promise<boolean>;
  /** Called once for each process or Durable Object. */
  start(): RunningBridge;
}

export interface RunningBridge {
  handle(request: Request, context: BridgeContext): Response | Promise<Response>;
  close(): void;
}

/** What a bridge may do with one request, whose origin has been checked. */
export interface BridgeContext extends RequestContext {
  /** Opens an ordinary link to the hub. */
  connect(socket: Socket, head: RequestHead): BridgeLink;
  /** Accepts the request's upgrade. `onOpen` gets the socket once it can send. */
  upgrade(onOpen: (socket: WebSocket) => void): Response;
}

export interface BridgeLink {
  /** What `authenticate` will see. */
  request: RequestHead | undefined;
  receive(frame: string): void;
  close(): void;
}
