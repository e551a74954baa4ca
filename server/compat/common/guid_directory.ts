import { fromWire } from "../../../protocol/errors.ts";
import type { Json } from "../../../protocol/json.ts";
import { pack } from "../../../protocol/payload.ts";
import type { BridgeContext } from "../../http/bridge.ts";
import { identify, postAction } from "../../http/plain.ts";
import { jsonResponse } from "../../http/responses.ts";
import type { Completion, Translator } from "./translator.ts";

/** The original Uplink clients listen on a socket but dispatch by POST, naming their socket by its guid. */
export class GuidDirectory {
  readonly #translators = new Map<string, Translator>();

  /** Adds a translator whose handshake has been accepted. Returns the function that removes it. */
  add(hub: string, guid: unknown, translator: Translator): () => void {
    if (typeof guid !== "string" || guid === "") return () => {};
    const key = JSON.stringify([hub, translator.ack!.user, guid]);
    this.#translators.set(key, translator);
    return () => void (this.#translators.get(key) === translator && this.#translators.delete(key));
  }

  /** Runs in the guid's session if that is connected and is this user's, and otherwise as a plain POST. */
  async dispatch(
    context: BridgeContext,
    guid: unknown,
    action: string,
    params: Json | undefined,
  ): Promise<Response> {
    const user = await identify(context);
    const translator = this.#translators.get(JSON.stringify([context.hub, user?.id ?? null, guid]));
    if (!translator) return postAction(context, action, params, user);
    const { result, error } = await new Promise<Completion>((resolve) =>
      translator.send("dispatch", { action, params }, resolve)
    );
    if (error) throw fromWire(error);
    return jsonResponse(JSON.stringify(pack(result, context.definition.limits.depth)[0] ?? null));
  }
}
