import { UplinkError } from "../../protocol/errors.ts";
import type { Endpoint } from "./endpoint.ts";
import { openPoll, openSse } from "./http.ts";
import type { TransportName } from "./settings.ts";
import { openWebSocket } from "./ws.ts";

/** An attempt to reach the server. It takes frames at once, and sends them when it can. */
export interface Link {
  send(frame: string): void;
  /** Sends `lastFrame` first, if that is possible. */
  close(lastFrame?: string): void;
}

/** None is called before the link has been returned. */
export interface LinkEvents {
  onFrame(frame: string): void;
  onClose(reason?: UplinkError): void;
  /** A proxy would not take this frame. The link stays open. */
  onTooLarge?(frame: string, error: UplinkError): void;
}

/** Opens a link. Throws `no_transport` if the runtime lacks what it needs. Any other throw is a lost link. */
export type Transport = (name: TransportName, events: LinkEvents) => Link;

export function builtInTransport(endpoint: Endpoint): Transport {
  return (name, events) => {
    try {
      return ({ ws: openWebSocket, sse: openSse, poll: openPoll })[name](endpoint, events);
    } catch (error) {
      throw noTransport(error);
    }
  };
}

export function noTransport(cause: unknown): UplinkError {
  return new UplinkError("no_transport", `No transport: ${cause}`);
}
