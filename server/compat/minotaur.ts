/**
 * Minotaur 0.2, carrying Uplink's own messages over JSONP.
 *
 * @module
 */
import { randomId } from "../../protocol/ids.ts";
import { parseFrame, type ServerMessage } from "../../protocol/messages.ts";
import type { Bridge, BridgeHost, RunningBridge } from "../http/bridge.ts";
import { withoutCookies } from "../http/origin.ts";
import { carryFrames } from "./common/hub_link.ts";
import { checkCallback, jsonpResponse } from "./common/jsonp.ts";
import { PollQueue } from "./common/poll_queue.ts";
import { Wire, Wires } from "./common/bridged_client.ts";

/** The client gives up on a poll after 30 s. */
const POLL_MS = 5000;
const PATIENCE_MS = 30_000;
const OWN_FIELDS = ["callback", "_", "clientID"];

/**
 * A bridge for Minotaur, which knows only JSONP: any site can then connect, though without its visitors'
 * cookies. Connecting is the handshake, with the client's `credentials`.
 */
export function minotaur(): Bridge {
  return {
    paths: ["/minotaur_connect", "/minotaur_poll", "/minotaur_message"],
    start(): RunningBridge {
      const clients = new Wires<Minitaur>();
      return {
        async handle(request, host): Promise<Response> {
          const callback = checkCallback(new URL(request.url).searchParams.get("callback") ?? "_jsnpcb");
          return jsonpResponse(
            callback,
            { messages: await answer(clients, request, host) },
            "application/javascript",
          );
        },
        close: () => clients.close(),
      };
    },
  };
}

async function answer(clients: Wires<Minitaur>, request: Request, host: BridgeHost): Promise<object[]> {
  const url = new URL(request.url);
  const [, prefix, command] = /^(.*)\/minotaur_(\w+)$/.exec(url.pathname) ?? [];
  const fields = Object.fromEntries([...url.searchParams].filter(([name]) => !OWN_FIELDS.includes(name)));
  const failed = (cmd: string, message: string): object[] => [{ cmd, payload: { message } }];

  if (command === "connect") {
    // Its later requests cannot carry `?hub=`.
    if (host.hub !== "default") return failed("con_err", "Minotaur reaches only the default hub");
    const clientID = randomId();
    const client = clients.add(clientID, new Minitaur(withoutCookies(host.head), clients.clock));
    const refusal = await client.connect(request, host, Object.keys(fields).length > 0 ? fields : undefined);
    if (refusal) return failed("con_err", refusal);
    return [{ cmd: "con_ok", payload: { clientID, pollDomain: url.host + prefix } }];
  }
  const client = clients.get(url.searchParams.get("clientID"));
  if (command === "poll") return await client?.poll(request) ?? failed("poll_err", "Unknown client");
  if (!client?.open) return [{ cmd: "mess_err" }];
  // The client flattens what it sends to strings, so anything richer comes as JSON in `frame`.
  client.toHub(fields.frame ?? JSON.stringify({ ...fields, id: fields.id && Number(fields.id) }));
  return [];
}

class Minitaur extends Wire {
  toHub: (frame: string) => void = () => {};
  readonly #queue = new PollQueue<string>(this.clock, (frame) => frame.length);

  protected get queued(): number {
    return this.#queue.size;
  }

  /** Resolves to the reason, if the hub refuses. */
  async connect(
    request: Request,
    host: BridgeHost,
    credentials: object | undefined,
  ): Promise<string | undefined> {
    this.after(PATIENCE_MS);
    this.onClose(() => this.#queue.release());
    this.toHub = carryFrames(host, this, (frame) => this.hasRoom() && this.#queue.push(frame));
    this.toHub(JSON.stringify({ type: "handshake", guid: randomId(), credentials }));
    await this.#queue.hold(request, () => this.close());
    const [first]: (ServerMessage | undefined)[] = parseFrame(this.#queue.items[0] ?? "[]");
    if (first?.type !== "handshake-ack") {
      return first?.type === "close" ? first.error.message : "The hub did not answer";
    }
  }

  async poll(request: Request): Promise<object[] | undefined> {
    this.after(PATIENCE_MS);
    if (this.open) await this.#queue.hold(request, () => this.close(), POLL_MS);
    const messages = this.#queue.take().flatMap((frame) => parseFrame(frame));
    return messages.length > 0 ? messages : this.open ? [{ cmd: "poll" }] : undefined;
  }
}
