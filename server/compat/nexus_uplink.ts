/**
 * Nexus Uplink, as nexus-uplink-client 1.2 speaks it.
 *
 * @module
 */
import { getOwn, isPlainObject, type Json } from "../../protocol/json.ts";
import type { Definition } from "../app/definition.ts";
import { readJson } from "../http/body.ts";
import type { Bridge, BridgeContext, RunningBridge } from "../http/bridge.ts";
import { getStore, identify } from "../http/plain.ts";
import { jsonResponse } from "../http/responses.ts";
import type { Data } from "./common/bridged_client.ts";
import { GuidDirectory } from "./common/guid_directory.ts";
import { Translator } from "./common/translator.ts";
import { carryNative, pathsOf } from "./engine_io/native.ts";
import { type EngineOptions, EngineServer } from "./engine_io/server.ts";
import type { EngineSocket } from "./engine_io/socket.ts";

const ENGINE_PATHS = pathsOf("/engine.io");
const RECENT_VERSIONS = 1000;
/** A version that no client holds, which makes the client fetch the value. It labels its first fetch -1. */
const NEVER_HELD = -2;

/**
 * Does all that `engineIo` does, so use it instead, and also speaks Nexus Uplink. That client looks for
 * everything at the site's root, so each store and action is also served there, under its own name.
 */
export function nexusUplink(options: EngineOptions = {}): Bridge {
  return { paths: ["/*"], claims, start: () => new NexusBridge(options) };
}

function claims(request: Request, definition: Definition): boolean {
  const { pathname } = new URL(request.url);
  const method = request.headers.get("Access-Control-Request-Method") ?? request.method;
  if (ENGINE_PATHS.includes(pathname)) return true;
  if (method === "GET") return definition.find(definition.stores, pathname) !== undefined;
  return method === "POST" && definition.find(definition.actions, pathname) !== undefined;
}

class NexusBridge implements RunningBridge {
  readonly #engine: EngineServer<BridgeContext>;
  readonly #directory = new GuidDirectory();
  /** The client takes the reply to `?v=7` as version 7. With a later value it would apply a diff twice. */
  readonly #recent = new Map<string, Json>();

  constructor(options: EngineOptions) {
    this.#engine = new EngineServer(options, (socket, context) => {
      const timer = socket.clock.after(context.definition.limits.handshakeMs, () => socket.close());
      socket.onClose(() => timer.cancel());
      // The first message tells which protocol the client speaks.
      const chooseProtocol = (first: Data): (data: Data) => void => {
        timer.cancel();
        const isNexus = typeof first === "string" && /^\s*\{\s*"(event|params)"/.test(first);
        return isNexus ? this.#serve(socket, context) : carryNative(socket, context);
      };
      let receive: ((data: Data) => void) | undefined;
      socket.onMessage = (data) => (receive ??= chooseProtocol(data))(data);
    });
  }

  async handle(request: Request, context: BridgeContext): Promise<Response> {
    const { pathname, searchParams } = new URL(request.url);
    if (ENGINE_PATHS.includes(pathname)) return this.#engine.handle(request, context);
    if (request.method === "GET") {
      // Read even if the version is cached, as the read runs the guard.
      const user = await identify(context);
      const current = await getStore(context, pathname, user);
      const asked = this.#recent.get(versionKey(context, user?.id ?? null, pathname, searchParams.get("v")));
      return asked === undefined ? current : jsonResponse(JSON.stringify(asked));
    }
    const body = await readJson(request, context.definition.limits);
    if (!isPlainObject(body)) return this.#directory.dispatch(context, undefined, pathname, body);
    const { guid, ...params } = body;
    return this.#directory.dispatch(context, guid, pathname, params);
  }

  close(): void {
    this.#engine.close();
  }

  /** Returns the handler for the socket's messages. */
  #serve(socket: EngineSocket, context: BridgeContext): (data: Data) => void {
    const send = (event: string, params: object): void => socket.sendJson(JSON.stringify({ event, params }));
    let guid: unknown;
    let removeFromDirectory: (() => void) | undefined;
    const translator: Translator = new Translator(context, socket, {
      emit: (type, fields) => {
        if (type === "event") {
          return send("emit", { room: getOwn(fields, "eventName"), params: getOwn(fields, "params") });
        }
        if (type !== "handshake-ack") return send(type, fields);
        removeFromDirectory = this.#directory.add(context.hub, guid, translator);
        send("handshakeAck", { pid: translator.ack!.pid });
      },
      update: ({ key, version, value, from, diff }) => {
        const { definition } = context;
        // A version of a view names one value only within one connection, so the client is made to fetch.
        const isStore = definition.resolve(definition.stores, key).rule.source === "store";
        if (isStore) this.#recent.set(versionKey(context, translator.ack!.user, key, version), value);
        if (this.#recent.size > RECENT_VERSIONS) this.#recent.delete(this.#recent.keys().next().value!);
        // The client's patch library mishandles the root, so it is made to fetch for such a patch too.
        const canPatch = isStore && diff?.every(({ path }) => path !== "");
        const patch = canPatch ? { prevVersion: from, diff } : { prevVersion: NEVER_HELD, diff: [] };
        send("update", { path: key, nextVersion: version, ...patch });
      },
      ended: () => (removeFromDirectory?.(), socket.close()),
    });
    socket.onClose(() => translator.close());
    return (data) => {
      const message = parse(data);
      const [event, params] = [getOwn(message, "event"), getOwn(message, "params")];
      if (typeof event !== "string") {
        return send("err", { err: 'A message is JSON with an "event"', code: "bad_request" });
      }
      if (event === "handshake") guid ??= getOwn(params, "guid");
      // The guid is not passed on: several sockets may share it, and each subscribes when it connects.
      translator.send(event, { key: getOwn(params, "path") ?? getOwn(params, "room") });
    };
  }
}

/** Includes the user, so that nobody is given a version from before they could read the store. */
function versionKey(
  { definition, hub }: BridgeContext,
  user: string | null,
  key: string,
  version: number | string | null,
): string {
  return JSON.stringify([hub, user, definition.resolve(definition.stores, key).key, `${version}`]);
}

function parse(data: unknown): unknown {
  try {
    return JSON.parse(data as string);
  } catch {
    return undefined;
  }
}
