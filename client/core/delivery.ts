import { fromWire } from "../../protocol/errors.ts";
import type { ServerMessage } from "../../protocol/messages.ts";
import { unpack } from "../../protocol/payload.ts";
import type { Emitter } from "../common/emitter.ts";
import type { Lifecycle } from "../connection/connection.ts";
import { requestOf } from "./backcompat.ts";
import type { Subscriptions } from "./subscriptions.ts";

/**
 * Gives an event or a notice to those who listen, once the stores show its commit.
 * The answers to `listenTo` are handled here too, so that they stay in order with the events.
 */
export function deliver(
  message: ServerMessage,
  listeners: Subscriptions,
  lifecycle: Emitter<Lifecycle>,
): void {
  switch (message.type) {
    case "event": {
      const params = unpack(message.params, message.bytes);
      if (listeners.isLive(message.eventName)) listeners.notify(message.eventName, () => params);
      break;
    }
    case "subscribed":
      listeners.answered(message.sub);
      break;
    case "error": {
      const { eventName } = message;
      listeners.answered(requestOf(message));
      if (eventName && listeners.isLive(eventName)) listeners.fail(eventName, fromWire(message.error));
      break;
    }
    case "debug":
    case "log":
    case "warn":
    case "err":
      lifecycle.emit(message.type, message[message.type]);
  }
}
