/**
 * Socket.IO 4 and 5, which are the protocols of socket.io-client 1 to 4.
 *
 * @module
 */
import type { Bridge } from "../../http/bridge.ts";
import { pathsOf } from "../engine_io/native.ts";
import { createServer, type SocketIoOptions } from "./events.ts";

export type { SocketIoOptions };

/**
 * A bridge on which Uplink's messages are Socket.IO's events, and updates carry whole values.
 *
 * ```ts
 * const uplink = createUplink(app, { dataDir: "./data", bridges: [socketIo()] });
 * Deno.serve(new Hono().route("/", uplink.bridgeRoutes).route("/uplink", uplink.routes).fetch);
 * ```
 */
export function socketIo(options: SocketIoOptions = {}): Bridge {
  return { paths: pathsOf(options.path ?? "/socket.io"), start: () => createServer(options) };
}
