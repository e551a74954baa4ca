import { env } from "cloudflare:workers";
import { UplinkError } from "../../protocol/errors.ts";
import { PING } from "../../protocol/messages.ts";
import type { RequestHead } from "../app/authenticate.ts";
import type { Definition } from "../app/definition.ts";
import { retryable } from "../common/errors.ts";
import type { Gateway } from "../http/gateway.ts";
import { type Call, CALLS, type Envelope, openEnvelope } from "../hub/api/calls.ts";
import { type HubStub, type Role, ROLE_HEADER, type StubResponse, upgradeResponse } from "./platform.ts";
import { StreamMeter } from "./stream_meter.ts";
import { DIRECTORY, type StubOf } from "./stubs.ts";

const RETRY_DELAYS_MS = [50, 250];

export function createGateway(definition: Definition, stubOf: StubOf): Gateway {
  const unreachable = (error: unknown, hub: string, writes = false): UplinkError => {
    if (error instanceof UplinkError) return error;
    definition.report(error, hub, "a call to the Durable Object");
    return writes
      ? new UplinkError("outcome_unknown", "The hub did not answer; the call may have taken effect")
      : retryable("unavailable", "The hub cannot be reached");
  };

  /** Retries a call that only reads. */
  const invoke = async (
    hub: string,
    ask: (stub: HubStub) => Promise<Envelope>,
    writes = false,
  ): Promise<Envelope> => {
    for (let attempt = 0;; attempt++) {
      try {
        return await ask(stubOf(hub));
      } catch (error) {
        const { retryable, overloaded } = error as { retryable?: boolean; overloaded?: boolean };
        const delay = retryable && !overloaded && !writes && RETRY_DELAYS_MS[attempt];
        if (!delay) throw unreachable(error, hub, writes);
        await new Promise((resolve) => setTimeout(resolve, delay));
      }
    }
  };

  const call = (hub: string): Call => async (method, ...args) =>
    openEnvelope(await invoke(hub, (stub) => stub.invoke(method, args), CALLS[method].access === "writes"));

  const forward = (hub: string, role: Role, head: RequestHead, init?: RequestInit): Promise<StubResponse> => {
    const headers = new Headers(head.headers);
    headers.set(ROLE_HEADER, JSON.stringify(role));
    return stubOf(hub).fetch(new Request(head.url, { ...init, headers })).catch((error) => {
      throw unreachable(error, hub);
    });
  };

  // An object's response has frozen headers, on which middleware such as `secureHeaders` would throw.
  const copy = (response: StubResponse): Response =>
    response.webSocket ? upgradeResponse(response.webSocket) : new Response(response.body, response);

  return {
    env,
    call,
    list: async (page) => openEnvelope(await invoke(DIRECTORY, (stub) => stub.listHubs(page))),
    upgrade: async (hub, _, head) => copy(await forward(hub, { socket: true }, head)),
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
