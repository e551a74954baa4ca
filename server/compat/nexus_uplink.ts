/**
 * Nexus Uplink, as nexus-uplink-client 1.2 speaks it.
 *
 * @module
 */
import { getOwn, isPlainObject, type Json } from "../../protocol/json.ts";
import type { Definition } from "../app/definition.ts";
import { readJson } from "../http/body.ts";
import type { Bridge, BridgeHost, RunningBridge } from "../http/bridge.ts";
import { getStore, identify } from "../http/plain.ts";
import { jsonResponse } from "../http/responses.ts";
import { GuidDirectory } from "./common/guid_directory.ts";
import { type StoreChange, Translator } from "./common/translator.ts";
import { carryNative, pathsOf } from "./engine_io/native.ts";
import { type EngineOptions, EngineServer } from "./engine_io/server.ts";
import type { EngineSocket } from "./engine_io/socket.ts";

const ENGINE_PATHS = pathsOf("/engine.io");
const RECENT_VERSIONS = 1000;
/** A base that no client holds, which makes it fetch. It labels its first fetch -1. */
const NEVER_HELD = -2;

/**
 * All that `engineIo` does, so use it in its place, and Nexus Uplink on top. That client looks for
 * everything at the host's root, so each store and action is also served there, under its own name.
 */
export function nexusUplink(options: EngineOptions = {}): Bridge {
  return { paths: ["/*"], claims, start: () => new NexusBridge(options) };
}

function claims(request: Request, definition: Definition): boolean {
  const { pathname } = new URL(request.url);
  const method = request.headers.get("Access-Control-Request-Method") ?? request.method;
  try {
    if (ENGINE_PATHS.includes(pathname)) return true;
    if (method === "GET") definition.resolve(definition.stores, pathname);
    if (method === "POST") definition.resolve(definition.actions, pathname);
    return method === "GET" || method === "POST";
  } catch {
    return false;
  }
}

class NexusBridge implements RunningBridge {
  readonly #engine: EngineServer<BridgeHost>;
  readonly #directory = new GuidDirectory();
  /** The client takes `?v=7` for version 7. Given a later one, it would apply the next diff twice. */
  readonly #recent = new Map<string, Json>();

  constructor(options: EngineOptions) {
    this.#engine = new EngineServer(options, (socket, host) => {
      const silence = socket.clock.after(host.definition.limits.handshakeMs, () => socket.close());
      socket.onClose(() => silence.cancel());
      // The first message tells which protocol the client speaks.
      socket.onMessage = (first) => {
        silence.cancel();
        if (typeof first === "string" && /^\s*\{\s*"(event|params)"/.test(first)) this.#serve(socket, host);
        else carryNative(socket, host);
        socket.onMessage(first);
      };
    });
  }

  async handle(request: Request, host: BridgeHost): Promise<Response> {
    const { pathname, searchParams } = new URL(request.url);
    if (ENGINE_PATHS.includes(pathname)) return this.#engine.handle(request, host);
    if (request.method === "GET") {
      // Always read, as that is where the guard is.
      const user = await identify(host);
      const current = await getStore(host, pathname, user);
      const asked = this.#recent.get(versionKey(host, user?.id ?? null, pathname, searchParams.get("v")));
      return asked === undefined ? current : jsonResponse(JSON.stringify(asked));
    }
    const body = await readJson(request, host.definition.limits);
    if (!isPlainObject(body)) return this.#directory.dispatch(host, undefined, pathname, body);
    const { guid, ...params } = body;
    return this.#directory.dispatch(host, guid, pathname, params);
  }

  close(): void {
    this.#engine.close();
  }

  #serve(socket: EngineSocket, host: BridgeHost): void {
    const say = (event: string, params: object): void => socket.sendJson(JSON.stringify({ event, params }));
    let guid: unknown;
    let unlist: (() => void) | undefined;
    const translator: Translator = new Translator(host, socket, {
      emit: (type, fields) => {
        if (type === "event") {
          return say("emit", { room: getOwn(fields, "eventName"), params: getOwn(fields, "params") });
        }
        if (type !== "handshake-ack") return say(type, fields);
        unlist = this.#directory.add(host.hub, guid, translator);
        say("handshakeAck", { pid: translator.ack!.pid });
      },
      update: (change) => {
        const { definition } = host;
        // A version of a view is one value only within one connection, so the client is made to fetch.
        if (definition.resolve(definition.stores, change.key).rule.source !== "store") {
          return say("update", {
            path: change.key,
            nextVersion: change.version,
            prevVersion: NEVER_HELD,
            diff: [],
          });
        }
        this.#recent.set(versionKey(host, translator.ack!.user, change.key, change.version), change.value);
        if (this.#recent.size > RECENT_VERSIONS) this.#recent.delete(this.#recent.keys().next().value!);
        say("update", { path: change.key, nextVersion: change.version, ...toDiff(change) });
      },
      ended: () => (unlist?.(), socket.close()),
    });
    socket.onClose(() => translator.close());
    socket.onMessage = (data) => {
      const message = parse(data);
      const [event, params] = [getOwn(message, "event"), getOwn(message, "params")];
      if (typeof event !== "string") {
        return say("err", { err: 'A message is JSON with an "event"', code: "bad_request" });
      }
      if (event === "handshake") guid ??= getOwn(params, "guid");
      // Not the client's guid: several sockets may share that, and each subscribes anew when it connects.
      translator.send(event, { key: getOwn(params, "path") ?? getOwn(params, "room") });
    };
  }
}

/** The client's patch library cannot be trusted with the root, so a whole value is fetched instead. */
function toDiff({ from, diff }: StoreChange): { prevVersion: number; diff: object[] } {
  return diff?.every(({ path }) => path !== "")
    ? { prevVersion: from!, diff }
    : { prevVersion: NEVER_HELD, diff: [] };
}

/** By user too, so that nobody is given a version from before they could read the store. */
function versionKey(
  { definition, hub }: BridgeHost,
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
