import { env } from "cloudflare:workers";
import { UplinkError } from "../../protocol/errors.ts";
import { PING } from "../../protocol/messages.ts";
import type { RequestHead } from "../app/authenticate.ts";
import type { Definition } from "../app/definition.ts";
import { retryable } from "../common/errors.ts";
import type { Gateway } from "../http/gateway.ts";
import { type Call, type CallName, CALLS, type Envelope, openEnvelope } from "../hub/api/calls.ts";
import { type HubStub, type Role, ROLE_HEADER, upgradeResponse } from "./platform.ts";
import { StreamMeter } from "./stream_meter.ts";
import { DIRECTORY, type StubOf } from "./stubs.ts";

const RETRY_DELAYS_MS = [50, 250];

function mayChange(method: CallName | undefined): boolean {
  return method !== undefined && CALLS[method].access === "writes";
}

export function createGateway(definition: Definition, stubOf: StubOf): Gateway {
  const unreachable = (error: unknown, hub: string, method?: CallName): UplinkError => {
    if (error instanceof UplinkError) return error;
    definition.report(error, hub, "a call to the Durable Object");
    return mayChange(method)
      ? new UplinkError("outcome_unknown", "The hub did not answer; the call may have taken effect")
      : retryable("unavailable", "The hub cannot be reached");
  };

  /** Without a `method`, the call only reads. */
  const invoke = async (
    hub: string,
    ask: (stub: HubStub) => Promise<Envelope>,
    method?: CallName,
  ): Promise<Envelope> => {
    for (let attempt = 0;; attempt++) {
      try {
        return await ask(stubOf(hub));
      } catch (error) {
        const { retryable, overloaded } = error as { retryable?: boolean; overloaded?: boolean };
        const delay = retryable && !overloaded && !mayChange(method) && RETRY_DELAYS_MS[attempt];
        if (!delay) throw unreachable(error, hub, method);
        await new Promise((resolve) => setTimeout(resolve, delay));
      }
    }
  };

  const call = (hub: string): Call => async (method, ...args) =>
    openEnvelope(await invoke(hub, (stub) => stub.invoke(method, args), method));

  const forward = (
    hub: string,
    role: Role,
    head: RequestHead,
    init?: RequestInit,
  ): ReturnType<HubStub["fetch"]> => {
    const headers = new Headers(head.headers);
    headers.set(ROLE_HEADER, JSON.stringify(role));
    return stubOf(hub).fetch(new Request(head.url, { ...init, headers })).catch((error) => {
      throw unreachable(error, hub);
    });
  };

  // An object's response has frozen headers, on which middleware such as `secureHeaders` would throw.
  const thaw = (response: Awaited<ReturnType<HubStub["fetch"]>>): Response =>
    response.webSocket ? upgradeResponse(response.webSocket) : new Response(response.body, response);

  return {
    env,
    call,
    list: async (page) => openEnvelope(await invoke(DIRECTORY, (stub) => stub.listHubs(page))),
    upgrade: async (hub, _, head) => thaw(await forward(hub, { socket: true }, head)),
    bridge: async (hub, bridge, { method, body, signal }, head) =>
      thaw(await forward(hub, { bridge }, head, { method, body, signal })),
    async pipe(hub, target, stream) {
      const head: RequestHead = { url: "https://hub/", headers: [["Upgrade", "websocket"]] };
      const socket = (await forward(hub, { stream }, head)).webSocket!;
      const quietly = (action: () => void) => (): void => {
        try {
          action();
        } catch {
          target.close(1000, "");
        }
      };
      // A stream is one request, with one CPU budget for its whole life.
      const meter = new StreamMeter(definition.limits.streamFrames);
      socket.addEventListener("message", ({ data }) => {
        target.send(data);
        if (meter.count(data)) call(hub)("retire", stream).catch(() => target.close(1000, ""));
      });
      socket.addEventListener("close", () => target.close(1000, ""));
      socket.addEventListener("error", () => target.close(1000, ""));
      socket.accept();
      return { ping: quietly(() => socket.send(PING)), close: quietly(() => socket.close(1000, "")) };
    },
  };
}
