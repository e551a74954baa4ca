/**
 * Engine.IO 3 and 4, carrying Uplink's own frames.
 *
 * @module
 */
import type { Bridge, BridgeContext } from "../../http/bridge.ts";
import { carryNative, pathsOf } from "./native.ts";
import { type EngineOptions, EngineServer } from "./server.ts";
import type { EngineSocket } from "./socket.ts";

/** The options of {@link engineIo}. */
export interface EngineIoOptions extends EngineOptions {
  /** Default `"/engine.io"`. */
  path?: string;
}

/** A bridge on which each Engine.IO message is one frame of Uplink's protocol. */
export function engineIo({ path = "/engine.io", ...options }: EngineIoOptions = {}): Bridge {
  return { paths: pathsOf(path), start: () => new EngineServer(options, serve) };
}

function serve(socket: EngineSocket, context: BridgeContext): void {
  socket.onMessage = carryNative(socket, context);
}
