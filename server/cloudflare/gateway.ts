import { env } from "cloudflare:workers";
import { toWire, UplinkError } from "../../protocol/errors.ts";
import { PING } from "../../protocol/messages.ts";
import type { RequestHead } from "../app/authenticate.ts";
import type { Definition } from "../app/definition.ts";
import { isTemporary, retryable } from "../common/errors.ts";
import type { Gateway } from "../http/gateway.ts";
import type { HubCall } from "../hub/api/call.ts";
import { type Call, CALLS, openEnvelope } from "../hub/api/calls.ts";
import {
  type HubStub,
  type PlatformError,
  type Role,
  ROLE_HEADER,
  runtime,
  type StubResponse,
  upgradeResponse,
} from "./platform.ts";
import { StreamMeter } from "./stream_meter.ts";
import { DIRECTORY, type StubOf } from "./stubs.ts";

/** After a failed request to an object: repeat it, say "try again", or say that its outcome is unknown. */
type OnFailure = "repeat" | "refuse" | "unknown";

const RETRY_DELAYS_MS = [50, 250];

export function createGateway(definition: Definition, stubOf: StubOf): Gateway {
  /** `onFailure` is `repeat` only for a request that does no harm if it arrives twice. */
  const reach = async <T>(
    hub: string,
    ask: (stub: HubStub) => Promise<T>,
    onFailure: OnFailure,
  ): Promise<T> => {
    for (let attempt = 0;; attempt++) {
      try {
        return await ask(stubOf(hub));
      } catch (error) {
        if (error instanceof UplinkError) throw error;
        const failure = error as PlatformError;
        const delay = onFailure === "repeat" && failure.retryable && !failure.overloaded &&
          RETRY_DELAYS_MS[attempt];
        if (!delay) {
          definition.report(error, hub, "a call to the Durable Object");
          throw unreachable(failure, onFailure);
        }
        // With jitter, as a reset fails all of an object's requests at once.
        await new Promise((resolve) => setTimeout(resolve, delay * (0.5 + Math.random())));
      }
    }
  };

  const call = (hub: string): Call => async (method, ...args) =>
    openEnvelope(await reach(hub, (stub) => stub.invoke(method, args), onFailureOf(CALLS[method])));

  const forward = (hub: string, role: Role, head: RequestHead, init?: RequestInit): Promise<StubResponse> => {
    const headers = new Headers(head.headers);
    headers.set(ROLE_HEADER, JSON.stringify(role));
    const ask = (stub: HubStub): Promise<StubResponse> =>
      stub.fetch(new Request(head.url, { ...init, headers }));
    return reach(hub, ask, "bridge" in role ? "refuse" : "repeat");
  };

  // An object's response has frozen headers, on which middleware such as `secureHeaders` would throw.
  const copy = (response: StubResponse): Response =>
    response.webSocket ? upgradeResponse(response.webSocket) : new Response(response.body, response);

  return {
    env,
    call,
    list: async (page) => openEnvelope(await reach(DIRECTORY, (stub) => stub.listHubs(page), "repeat")),
    upgrade: (hub, _, head) => forward(hub, { socket: true }, head).then(copy, refuseUpgrade),
    bridge: async (bridge, { method, body, signal }, { hub, head }) =>
      copy(await forward(hub, { bridge }, head, { method, body, signal })),
    async pipe(hub, target, stream) {
      const head: RequestHead = { url: "https://hub/", headers: [["Upgrade", "websocket"]] };
      const socket = (await forward(hub, { stream }, head)).webSocket!;
      const closeTarget = (): void => target.close(1000, "");
      const orClose = (action: () => void) => (): void => {
        try {
          action();
        } catch {
          closeTarget();
        }
      };
      // A stream is one request, with one CPU budget for its whole life.
      const meter = new StreamMeter(definition.limits.streamFrames);
      socket.addEventListener("message", ({ data }) => {
        target.send(data);
        if (meter.count(data)) call(hub)("retire", stream).catch(closeTarget);
      });
      socket.addEventListener("close", closeTarget);
      socket.addEventListener("error", closeTarget);
      socket.accept();
      return { ping: orClose(() => socket.send(PING)), close: orClose(() => socket.close(1000, "")) };
    },
  };
}

function onFailureOf({ access, runs }: HubCall): OnFailure {
  if (access === "reads") return "repeat";
  // The client drops the link, and its session makes sure that nothing runs twice.
  return runs === "link" ? "refuse" : "unknown";
}

function unreachable({ overloaded }: PlatformError, onFailure: OnFailure): UplinkError {
  if (onFailure === "unknown") {
    return new UplinkError("outcome_unknown", "The hub did not answer; the call may have taken effect");
  }
  return retryable("unavailable", overloaded ? "The hub is overloaded" : "The hub cannot be reached");
}

/** A browser hides why an upgrade was refused, and its client would go on to the other transports. */
function refuseUpgrade(error: unknown): Response {
  if (!isTemporary(error)) throw error;
  const { 0: client, 1: server } = new runtime.WebSocketPair();
  server.accept();
  server.send(JSON.stringify({ type: "close", error: toWire(error) }));
  server.close(4000, error.code);
  return upgradeResponse(client);
}
