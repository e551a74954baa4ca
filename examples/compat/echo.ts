// The Engine.IO, Socket.IO and Vibe layers with no hub, set up as those protocols' own test suites expect.
// `deno task compat:echo`
import { Hono } from "hono";
import { cors } from "hono/cors";
import { getOwn } from "../../protocol/json.ts";
import { EngineServer } from "../../server/compat/engine_io/server.ts";
import type { TransportContext } from "../../server/compat/common/bridged_client.ts";
import { SocketIoClient } from "../../server/compat/socket_io/client.ts";
import { VibeServer } from "../../server/compat/vibe/server.ts";

const settings = { pingInterval: 300, pingTimeout: 200, maxPayload: 1_000_000, jsonp: true };
const options = { ...settings, ...JSON.parse(Deno.env.get("CONFIG") ?? "{}") };

const engine = new EngineServer(options, (socket) => socket.onMessage = (data) => socket.send(data));

const socketIo = new EngineServer(options, (socket) =>
  new SocketIoClient(socket, {
    connectTimeout: 1000,
    maxPayload: options.maxPayload,
    has: (name) => name === "/" || name === "/custom",
    onJoin(client): void {
      client.emit("auth", [client.auth]);
      client.onEvent = (name, args, ack) => {
        if (name === "message") client.emit("message-back", args);
        if (name === "message-with-ack") ack?.(...args);
      };
    },
  }));

const vibe = new VibeServer(options, (socket) => {
  socket.onEvent = (type, given, reply) => {
    const data = getOwn(given, "data");
    if (type === "echo") socket.send("echo", given);
    if (type === "/reply/inbound") reply?.(data, getOwn(given, "type") === "rejected");
    if (type === "/reply/outbound") socket.send("test", data, (answer) => socket.send("done", answer));
  };
});

function hostOf(request: Request): TransportContext {
  return {
    head: { url: request.url, headers: [] },
    upgrade(onOpen): Response {
      const { socket, response } = Deno.upgradeWebSocket(request);
      socket.onopen = () => onOpen(socket);
      return response;
    },
  };
}

const site = new Hono()
  .use(cors())
  .all("/engine.io/", (c) => engine.handle(c.req.raw, hostOf(c.req.raw)))
  .all("/socket.io/", (c) => socketIo.handle(c.req.raw, hostOf(c.req.raw)))
  .all("/vibe", (c) => vibe.handle(c.req.raw, hostOf(c.req.raw)))
  .get("/alive", (c) => c.text(`${!!vibe.sockets.get(c.req.query("id"))?.open}`))
  .onError((error, c) => c.text(error.message, 400));

Deno.serve({ hostname: "127.0.0.1", port: Number(Deno.env.get("PORT") ?? 3000) }, site.fetch);
