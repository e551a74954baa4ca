import type { BridgeContext } from "../../http/bridge.ts";
import type { Data } from "../common/bridged_client.ts";
import { carryFrames } from "../common/hub_link.ts";
import type { EngineSocket } from "./socket.ts";

/** Clients add a slash to the path that they are given. */
export function pathsOf(path: string): string[] {
  return [path.replace(/\/$/, ""), path.replace(/\/?$/, "/")];
}

/** Carries Uplink's own frames. Returns the handler for the socket's messages. */
export function carryNative(socket: EngineSocket, context: BridgeContext): (data: Data) => void {
  const receive = carryFrames(context, socket, (frame) => socket.sendJson(frame));
  return (data) => receive(typeof data === "string" ? data : new TextDecoder().decode(data));
}
