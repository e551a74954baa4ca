import type { BridgeHost } from "../../http/bridge.ts";
import { carryFrames } from "../common/hub_link.ts";
import type { EngineSocket } from "./socket.ts";

/** Clients add a slash to the path that they are given. */
export function pathsOf(path: string): string[] {
  return [path.replace(/\/$/, ""), path.replace(/\/?$/, "/")];
}

export function carryNative(socket: EngineSocket, host: BridgeHost): void {
  const receive = carryFrames(host, socket, (frame) => socket.sendJson(frame));
  socket.onMessage = (data) => receive(typeof data === "string" ? data : new TextDecoder().decode(data));
}
