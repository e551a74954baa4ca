import { UplinkError } from "../../protocol/errors.ts";
import { PONG } from "../../protocol/messages.ts";
import type { Definition } from "../app/definition.ts";
import type { RunningBridge } from "../http/bridge.ts";
import type { Gateway } from "../http/gateway.ts";
import type { Link } from "../hub/delivery/links/link.ts";
import { openEnvelope } from "../hub/api/handle.ts";
import type { Call } from "../hub/api/calls.ts";
import type { Hubs } from "./hubs.ts";

export function createGateway(
  definition: Definition,
  hubs: Hubs,
  bridges: RunningBridge[],
  env: unknown,
): Gateway {
  const call = (hub: string): Call => async (method, ...args) =>
    openEnvelope(await hubs.get(hub).call(method, args));
  return {
    env,
    call,
    list: (page) => hubs.list(page),
    upgrade(hub, request, head) {
      hubs.get(hub);
      return upgrade(
        request,
        (socket) => attach(socket, hubs.get(hub).connect(socket, { request: head })),
      );
    },
    pipe(hub, socket, id) {
      const link = hubs.get(hub).connect(socket, { id });
      return { ping: () => socket.send(PONG), close: () => link.close() };
    },
    async bridge(hub, index, request, head) {
      hubs.get(hub);
      return await bridges[index].handle(request, {
        definition: definition.forHub(hub),
        hub,
        env,
        head,
        call: call(hub),
        connect: (socket, head) => hubs.get(hub).connect(socket, { request: head }),
        upgrade: (onOpen) => upgrade(request, onOpen),
      });
    },
  };
}

function upgrade(request: Request, onOpen: (socket: WebSocket) => void): Response {
  let upgraded: Deno.WebSocketUpgrade;
  try {
    // Deno's own pings would queue behind a large frame, and take a slow link for a dead one.
    upgraded = Deno.upgradeWebSocket(request, { idleTimeout: 0 });
  } catch (error) {
    throw new UplinkError("bad_request", (error as Error).message);
  }
  const { socket, response } = upgraded;
  socket.addEventListener("open", () => {
    try {
      onOpen(socket);
    } catch {
      // The server was closed in between.
      socket.close();
    }
  }, { once: true });
  return response;
}

// A function of its own, so that the listeners do not keep the request alive.
function attach(socket: WebSocket, link: Link): void {
  socket.addEventListener("message", (event) => link.receive(event.data));
  socket.addEventListener("close", () => link.close());
}
