/**
 * Vibe, as vibe-protocol 3.0.0-Alpha1 speaks it, over all eight transports.
 *
 * @module
 */
import { pack } from "../../../protocol/payload.ts";
import type { Bridge, BridgeContext } from "../../http/bridge.ts";
import type { JsonpOptions } from "../common/jsonp.ts";
import { toRejection, Translator } from "../common/translator.ts";
import { VibeServer } from "./server.ts";
import type { VibeSocket } from "./socket.ts";

/** The options of {@link vibe}. */
export interface VibeOptions extends JsonpOptions {
  /** Default `"/vibe"`. */
  path?: string;
}

/** A bridge on which Uplink's messages are Vibe's events, and actions and questions get Vibe's replies. */
export function vibe({ path = "/vibe", ...options }: VibeOptions = {}): Bridge {
  return { paths: [path], start: () => new VibeServer<BridgeContext>(options, serve) };
}

function serve(socket: VibeSocket, context: BridgeContext): void {
  // Vibe has no binary, so bytes go as base64.
  const asJson = (value: unknown): unknown => pack(value, Infinity)[0];
  const translator = new Translator(context, socket, {
    emit: (type, fields) => socket.send(type, asJson(fields)),
    update: ({ key, version, value }) => socket.send("update", { key, version, value }),
    ask: (name, params, answer) =>
      socket.send(
        "ask",
        asJson({ name, params }),
        (data, exception) => answer(exception ? { error: toRejection(data) } : { result: data }),
      ),
    ended: () => socket.close(),
  });
  socket.onClose(() => translator.close());
  socket.onEvent = (type, data, reply) =>
    translator.send(type, data, ({ result, error }) => reply?.(error ?? asJson(result), !!error));
}
