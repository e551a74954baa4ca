/**
 * Answers to the server's questions.
 *
 * @module
 */
import { toWire, UplinkError } from "../protocol/errors.ts";
import { byteLength } from "../protocol/json.ts";
import type { Outcome, ServerMessage } from "../protocol/messages.ts";
import { pack, unpack } from "../protocol/payload.ts";
import type { Shaped } from "../protocol/shape.ts";
import { MAX_DEPTH } from "./common/limits.ts";
import type { Uplink } from "./core/uplink.ts";

type Question = Extract<ServerMessage, { type: "ask" }>;
type Handler = (params: unknown) => unknown;

const REMEMBERED = 1000;

/**
 * Answers `hub.ask(session, name, params)` with what `handler` returns or throws. Returns its undo.
 * A question that is put again after a reconnect gets the same answer, without a second call.
 *
 * ```ts
 * answer(client, "confirm", (text) => confirm(String(text)));
 * ```
 */
export function answer<A extends Shaped>(client: Uplink<A>, name: string, handler: Handler): () => void {
  const { hooks, connection, endpoint } = client["~session"];
  const given = new Map<string, Promise<string>>();
  connection.start();
  return hooks.on("message", (message) => {
    if (message.type !== "ask" || message.name !== name) return;
    if (!given.has(message.id)) given.set(message.id, run(handler, message, endpoint.messageBytes));
    given.get(message.id)!.then((frame) => connection.send(frame));
    if (given.size > REMEMBERED) given.delete(given.keys().next().value!);
  });
}

async function run(handler: Handler, { id, params, bytes }: Question, limit: number): Promise<string> {
  const encode = (outcome: Outcome): string => JSON.stringify({ type: "answer", id, ...outcome });
  try {
    const [result, paths] = pack(await handler(unpack(params, bytes)), MAX_DEPTH);
    const frame = encode({ result, bytes: paths });
    if (byteLength(frame) > limit) throw new UplinkError("too_large", `The answer is over ${limit} bytes`);
    return frame;
  } catch (error) {
    const message = error instanceof Error ? error.message : `${error}`;
    return encode({ error: error instanceof UplinkError ? toWire(error) : { code: "rejected", message } });
  }
}
