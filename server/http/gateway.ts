import type { RequestHead } from "../app/authenticate.ts";
import type { Clock } from "../common/clock.ts";
import type { Call } from "../hub/api/calls.ts";
import type { Socket } from "../hub/delivery/links/socket.ts";
import type { HubPage } from "../hub/lifecycle/directory.ts";
import type { RequestContext } from "./plain.ts";

/** How the routes reach a hub: in this process on Deno, in an object on Cloudflare. */
export interface Gateway {
  /** What `authenticate` gets as `env`. */
  readonly env: unknown;
  /** The clock by which credentials expire, if it is not the runtime's. */
  readonly clock?: Clock;
  call(hub: string): Call;
  /** The names of hubs that hold data. */
  list(page: HubPage): Promise<string[]> | string[];
  /** Answers a WebSocket upgrade. */
  upgrade(hub: string, request: Request, head: RequestHead): Response | Promise<Response>;
  /** Makes `socket` a link of the hub. The client's own frames come in requests that name `id`. */
  pipe(hub: string, socket: Socket, id: string): Pipe | Promise<Pipe>;
  /** Hands a request to a bridge, which runs beside the hub. */
  bridge(index: number, request: Request, context: RequestContext): Promise<Response>;
}

interface Pipe {
  /** Makes a pong arrive on the socket if the link is alive, without waking the hub. */
  ping(): void;
  close(): void;
}
