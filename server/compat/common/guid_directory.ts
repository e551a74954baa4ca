import { fromWire } from "../../../protocol/errors.ts";
import type { Json } from "../../../protocol/json.ts";
import { pack } from "../../../protocol/payload.ts";
import type { BridgeHost } from "../../http/bridge.ts";
import { identify, postAction } from "../../http/plain.ts";
import { jsonResponse } from "../../http/responses.ts";
import type { Settled, Translator } from "./translator.ts";

/** The original Uplink clients listen on a socket but dispatch by POST, naming their socket by its guid. */
export class GuidDirectory {
  readonly #translators = new Map<string, Translator>();

  /** For a translator whose handshake has been accepted. Returns its undo. */
  add(hub: string, guid: unknown, translator: Translator): () => void {
    if (typeof guid !== "string" || guid === "") return () => {};
    const key = JSON.stringify([hub, translator.ack!.user, guid]);
    this.#translators.set(key, translator);
    return () => void (this.#translators.get(key) === translator && this.#translators.delete(key));
  }

  /** Runs in the guid's session if that is connected and this user's. Otherwise it is a plain POST. */
  async dispatch(
    host: BridgeHost,
    guid: unknown,
    action: string,
    params: Json | undefined,
  ): Promise<Response> {
    const user = await identify(host);
    const translator = this.#translators.get(JSON.stringify([host.hub, user?.id ?? null, guid]));
    if (!translator) return postAction(host, action, params, user);
    const { result, error } = await new Promise<Settled>((resolve) =>
      translator.send("dispatch", { action, params }, resolve)
    );
    if (error) throw fromWire(error);
    return jsonResponse(JSON.stringify(pack(result, host.definition.limits.depth)[0] ?? null));
  }
}
