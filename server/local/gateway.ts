import { PONG } from "../../protocol/messages.ts";
import type { RunningBridge } from "../http/bridge.ts";
import type { Gateway } from "../http/gateway.ts";
import { type Call, openEnvelope } from "../hub/api/calls.ts";
import type { Link } from "../hub/delivery/links/link.ts";
import type { Hubs } from "./hubs.ts";

/** Accepts a WebSocket request. `onOpen` gets the socket once it can send, and throws if the server has closed. */
export type Upgrade = (request: Request, onOpen: (socket: WebSocket) => void) => Response;

export function createGateway(
  hubs: Hubs,
  bridges: RunningBridge[],
  env: unknown,
  upgrade: Upgrade,
): Gateway {
  const call = (hub: string): Call => async (method, ...args) =>
    openEnvelope(await hubs.get(hub).call(method, args));
  return {
    env,
    call,
    list: (page) => hubs.list(page),
    upgrade(hub, request, head) {
      // Throws if the server has closed, while that can still be said in a response.
      hubs.get(hub);
      return upgrade(request, (socket) => attach(socket, hubs.get(hub).connect(socket, { request: head })));
    },
    pipe(hub, socket, id) {
      const link = hubs.get(hub).connect(socket, { id });
      return { ping: () => socket.send(PONG), close: () => link.close() };
    },
    async bridge(index, request, context) {
      const { hub } = context;
      hubs.get(hub);
      return await bridges[index].handle(request, {
        ...context,
        connect: (socket, head) => hubs.get(hub).connect(socket, { request: head }),
        upgrade: (onOpen) => upgrade(request, onOpen),
      });
    },
  };
}

// A function of its own, so that the listeners do not keep the request alive.
function attach(socket: WebSocket, link: Link): void {
  socket.addEventListener("message", (event) => link.receive(event.data));
  socket.addEventListener("close", () => link.close());
}
