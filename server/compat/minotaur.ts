/**
 * Minotaur 0.2, carrying Uplink's own messages over JSONP.
 *
 * @module
 */
import { randomId } from "../../protocol/ids.ts";
import { parseFrame, type ServerMessage } from "../../protocol/messages.ts";
import type { Bridge, BridgeContext, RunningBridge } from "../http/bridge.ts";
import { withoutCookies } from "../http/origin.ts";
import { BridgedClient, ClientTable } from "./common/bridged_client.ts";
import { carryFrames } from "./common/hub_link.ts";
import { checkCallback, jsonpResponse } from "./common/jsonp.ts";

/** The client gives up on a poll after 30 s. */
const POLL_MS = 5000;
/** A client that does not poll for this long is closed. */
const SILENCE_MS = 30_000;
const OWN_FIELDS = ["callback", "_", "clientID"];

/**
 * A bridge for Minotaur, which knows only JSONP: any site can then connect, though without its visitors'
 * cookies. Connecting is the handshake, with the client's `credentials`.
 */
export function minotaur(): Bridge {
  return {
    paths: ["/minotaur_connect", "/minotaur_poll", "/minotaur_message"],
    start(): RunningBridge {
      const clients = new ClientTable<MinotaurClient>();
      return {
        async handle(request, context): Promise<Response> {
          const callback = checkCallback(new URL(request.url).searchParams.get("callback") ?? "_jsnpcb");
          const messages = await answer(clients, request, context);
          return jsonpResponse(callback, { messages }, "application/javascript");
        },
        close: () => clients.close(),
      };
    },
  };
}

async function answer(
  clients: ClientTable<MinotaurClient>,
  request: Request,
  context: BridgeContext,
): Promise<object[]> {
  const url = new URL(request.url);
  const [, prefix, command] = /^(.*)\/minotaur_(\w+)$/.exec(url.pathname) ?? [];
  const fields = Object.fromEntries([...url.searchParams].filter(([name]) => !OWN_FIELDS.includes(name)));
  const failed = (cmd: string, message: string): object[] => [{ cmd, payload: { message } }];

  if (command === "connect") {
    // Its later requests cannot carry `?hub=`.
    if (context.hub !== "default") return failed("con_err", "Minotaur reaches only the default hub");
    const client = clients.add(new MinotaurClient(withoutCookies(context.head), clients.clock));
    const refusal = await client.connect(request, context, fields);
    if (refusal) return failed("con_err", refusal);
    return [{ cmd: "con_ok", payload: { clientID: client.id, pollDomain: url.host + prefix } }];
  }
  const client = clients.get(url.searchParams.get("clientID"));
  if (command === "poll") return await client?.poll(request) ?? failed("poll_err", "Unknown client");
  if (!client?.open) return [{ cmd: "mess_err" }];
  // The client flattens what it sends to strings, so anything richer comes as JSON in `frame`.
  client.toHub?.(fields.frame ?? JSON.stringify({ ...fields, id: fields.id && Number(fields.id) }));
  return [];
}

class MinotaurClient extends BridgedClient<string> {
  toHub?: (frame: string) => void;

  /** Resolves to the reason, if the hub refuses. */
  async connect(request: Request, context: BridgeContext, fields: object): Promise<string | undefined> {
    this.after(SILENCE_MS);
    this.toHub = carryFrames(context, this, (frame) => this.hasRoom() && this.queue.push(frame));
    const credentials = Object.keys(fields).length > 0 ? fields : undefined;
    this.toHub(JSON.stringify({ type: "handshake", guid: randomId(), credentials }));
    await this.queue.hold(request);
    const [first]: (ServerMessage | undefined)[] = parseFrame(this.queue.items[0] ?? "[]");
    if (first?.type !== "handshake-ack") {
      return first?.type === "close" ? first.error.message : "The hub did not answer";
    }
  }

  async poll(request: Request): Promise<object[] | undefined> {
    this.after(SILENCE_MS);
    if (this.open) await this.queue.hold(request, POLL_MS);
    const messages = this.queue.take().flatMap((frame) => parseFrame(frame));
    return messages.length > 0 ? messages : this.open ? [{ cmd: "poll" }] : undefined;
  }
}
