import { DurableObject } from "cloudflare:workers";
import { PING, PONG } from "../../protocol/messages.ts";
import type { RequestHead } from "../app/authenticate.ts";
import type { Definition } from "../app/definition.ts";
import type { Bridge, RunningBridge } from "../http/bridge.ts";
import { errorResponse } from "../http/responses.ts";
import { type CallName, type Envelope, openEnvelope } from "../hub/api/calls.ts";
import type { Link } from "../hub/delivery/links/link.ts";
import type { Socket } from "../hub/delivery/links/socket.ts";
import type { SocketMemo } from "../hub/hub.ts";
import type { HubPage } from "../hub/lifecycle/directory.ts";
import { MemoryBudget } from "../hub/storage/memory.ts";
import { HubSupervisor } from "../hub/supervisor.ts";
import { DirectoryTable } from "./directory.ts";
import { ObjectHost } from "./object_host.ts";
import { ObjectStorageAdmin } from "./object_storage_admin.ts";
import {
  type ObjectState,
  type Role,
  ROLE_HEADER,
  runtime,
  upgradeResponse,
  type WorkerSocket,
} from "./platform.ts";
import type { StubOf } from "./stubs.ts";

/** A Durable Object class. Only the runtime calls its methods. */
type HubObjectClass = new (state: never, env: never) => object;

export function createHubObject(definition: Definition, bridges: Bridge[], stubOf: StubOf): HubObjectClass {
  // An isolate's objects share its memory, and this closure.
  const memory = new MemoryBudget(definition.limits.memoryBytes);

  return class HubObject extends DurableObject {
    readonly #state: ObjectState;
    readonly #host: ObjectHost;
    readonly #hub: HubSupervisor;
    readonly #bridges: RunningBridge[] = [];
    #links: WeakMap<WorkerSocket, Link> | undefined;

    constructor(state: ObjectState, env: Record<string, unknown>) {
      super(state, env);
      this.#state = state;
      this.#host = new ObjectHost(state, env, memory, stubOf);
      this.#hub = new HubSupervisor(
        definition,
        this.#host,
        new ObjectStorageAdmin(this.#host, state, stubOf),
      );
      state.setWebSocketAutoResponse(new runtime.WebSocketRequestResponsePair(PING, PONG));
    }

    invoke(method: CallName, args: unknown[]): Promise<Envelope> {
      this.#wake();
      return this.#hub.call(method, args);
    }

    /** This and `listHubs` are called only on the directory's object, whose hub is never loaded. */
    setListed(hub: string, listed: boolean): void {
      new DirectoryTable(this.#host.storage.sql).set(hub, listed);
    }

    listHubs(page: HubPage): Envelope {
      try {
        return { value: new DirectoryTable(this.#host.storage.sql).list(page) };
      } catch (error) {
        return { error: this.#hub.context.expose(error, "the directory") };
      }
    }

    async fetch(request: Request): Promise<Response> {
      const links = this.#wake();
      const role: Role = JSON.parse(request.headers.get(ROLE_HEADER)!);
      const head = { url: request.url, headers: [...request.headers] };
      if ("bridge" in role) return await this.#bridge(role.bridge, request, head);
      const { 0: client, 1: server } = new runtime.WebSocketPair();
      this.#state.acceptWebSocket(server);
      const options = "stream" in role ? { id: role.stream } : { request: head };
      links.set(server, this.#hub.connect(this.#wrap(server, !options.id), options));
      return upgradeResponse(client);
    }

    webSocketMessage(socket: WorkerSocket, data: string | ArrayBuffer): void {
      this.#wake(socket).get(socket)?.receive(data);
    }

    /** Closing the link also closes the socket, as the runtime does not answer the client's close frame. */
    webSocketClose(socket: WorkerSocket): void {
      this.#wake(socket).get(socket)?.close();
    }

    webSocketError(socket: WorkerSocket): void {
      this.webSocketClose(socket);
    }

    /** The runtime tries again if this rejects. */
    alarm(): Promise<void> {
      this.#host.alarm.time = undefined;
      this.#wake();
      return this.#hub.runAlarm();
    }

    /** Not in the constructor: a socket whose closing woke the object is not listed, but has a session. */
    #wake(cause?: WorkerSocket): WeakMap<WorkerSocket, Link> {
      if (this.#links) return this.#links;
      const sockets = [...new Set([...this.#state.getWebSockets(), ...cause ? [cause] : []])];
      const links = this.#hub.wake(sockets.map((socket) => {
        const memo = (socket.deserializeAttachment() ?? {}) as SocketMemo;
        return [this.#wrap(socket, !memo.id), memo];
      }));
      return this.#links = new WeakMap(sockets.map((socket, i) => [socket, links[i]]));
    }

    #wrap(socket: WorkerSocket, direct: boolean): Socket {
      return {
        send: (frame) => socket.send(frame),
        close: (code, reason) => socket.close(code, reason),
        remember: (memo) => socket.serializeAttachment(memo),
        lastPing: () => this.#state.getWebSocketAutoResponseTimestamp(socket)?.getTime(),
        // The Worker reads a stream's socket at once, so that buffer says nothing about the client.
        get bufferedAmount(): number | undefined {
          return direct ? socket.bufferedAmount : undefined;
        },
      };
    }

    async #bridge(index: number, request: Request, head: RequestHead): Promise<Response> {
      const hub = this.#hub;
      const { context } = hub;
      try {
        return await (this.#bridges[index] ??= bridges[index].start()).handle(request, {
          definition: context.definition,
          hub: context.name,
          env: context.env,
          clock: context.clock,
          head,
          call: async (method, ...args) => openEnvelope(await hub.call(method, args)),
          connect: (socket, head) => hub.connect(this.#host.whenDurable(socket), { request: head }),
          upgrade(onOpen) {
            const { 0: client, 1: server } = new runtime.WebSocketPair();
            server.accept();
            onOpen(server);
            return upgradeResponse(client);
          },
        });
      } catch (error) {
        return errorResponse(context.expose(error, "a bridge"));
      }
    }
  };
}
