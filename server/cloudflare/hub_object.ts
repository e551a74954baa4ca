import { DurableObject } from "cloudflare:workers";
import { UplinkError } from "../../protocol/errors.ts";
import { PING, PONG } from "../../protocol/messages.ts";
import type { RequestHead } from "../app/authenticate.ts";
import type { Definition } from "../app/definition.ts";
import { systemClock } from "../common/clock.ts";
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
import { ObjectAlarm } from "./object_alarm.ts";
import { ObjectHost, type ObjectParts } from "./object_host.ts";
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
import { createVersionCheck } from "./version.ts";

/** A Durable Object class. Only the runtime calls its methods. */
type HubObjectClass = new (state: never, env: never) => object;

export function createHubObject(definition: Definition, bridges: Bridge[], stubOf: StubOf): HubObjectClass {
  // An isolate's objects share its memory, and this closure.
  const memory = new MemoryBudget(definition.limits.memoryBytes);
  const checkVersion = createVersionCheck(definition);

  return class HubObject extends DurableObject {
    readonly #parts: ObjectParts;
    readonly #bridges: RunningBridge[] = [];
    #started: { host: ObjectHost; hub: HubSupervisor } | undefined;
    #links: WeakMap<WorkerSocket, Link> | undefined;

    constructor(state: ObjectState, env: Record<string, unknown>) {
      super(state, env);
      const clock = systemClock();
      const report = (error: unknown, source = "the alarm"): void =>
        definition.report(error, this.#started?.host.name ?? state.id.name ?? "", source);
      const alarm = new ObjectAlarm(state, { clock, retryMs: definition.limits.retryMs, report });
      this.#parts = { state, env, clock, alarm };
      state.setWebSocketAutoResponse(new runtime.WebSocketRequestResponsePair(PING, PONG));
      try {
        this.#start();
      } catch (error) {
        // An object with no name must not stay. After a fault of storage it must, or `alarm` would not run.
        if (error instanceof UplinkError) throw error;
        report(error, "storage");
      }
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
      this.#parts.state.acceptWebSocket(server);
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

    alarm(info?: { retryCount: number }): Promise<void> {
      return this.#parts.alarm.ring(() => {
        this.#wake();
        return this.#hub.runAlarm();
      }, info?.retryCount ?? 0);
    }

    get #host(): ObjectHost {
      return this.#start().host;
    }

    get #hub(): HubSupervisor {
      return this.#start().hub;
    }

    /** If this has failed in the constructor, each event tries it again. */
    #start(): { host: ObjectHost; hub: HubSupervisor } {
      if (this.#started) return this.#started;
      const host = new ObjectHost(this.#parts, memory, stubOf);
      const admin = new ObjectStorageAdmin(host, this.#parts.state, stubOf);
      return this.#started = { host, hub: new HubSupervisor(definition, host, admin) };
    }

    /** Not in the constructor: a socket whose closing woke the object is not listed, but has a session. */
    #wake(cause?: WorkerSocket): WeakMap<WorkerSocket, Link> {
      this.#parts.alarm.renewIfOverdue();
      if (this.#links) return this.#links;
      checkVersion(this.#parts.env, this.#host.name);
      const sockets = [...new Set([...this.#parts.state.getWebSockets(), ...cause ? [cause] : []])];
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
        lastPing: () => this.#parts.state.getWebSocketAutoResponseTimestamp(socket)?.getTime(),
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
