/**
 * R.Uplink, the client in react-rails 0.2.
 *
 * @module
 */
import { getOwn, isPlainObject, type Json } from "../../protocol/json.ts";
import { readJson } from "../http/body.ts";
import type { Bridge } from "../http/bridge.ts";
import { GuidDirectory } from "./common/guid_directory.ts";
import { pathsOf } from "./engine_io/native.ts";
import { createServer, type SocketIoOptions } from "./socket_io/events.ts";

/** The options of {@link rUplink}. */
export interface RUplinkOptions extends SocketIoOptions {
  /** Where `uplink.routes` is mounted, which is this client's HTTP endpoint. Default `"/uplink"`. */
  prefix?: string;
}

/**
 * All that `socketIo` does, so use it in its place, and what R.Uplink needs on top.
 * Mount `bridgeRoutes` before `routes`: it takes the POSTs whose body is exactly `{ guid, params }`.
 */
export function rUplink({ prefix = "/uplink", ...options }: RUplinkOptions = {}): Bridge {
  const enginePaths = pathsOf(options.path ?? "/socket.io");
  const actionOf = (request: Request): string | undefined => {
    const { pathname } = new URL(request.url);
    // The client joins its endpoint and the action with a slash each.
    return enginePaths.includes(pathname) ? undefined : pathname.slice(prefix.length).replace(/^\/+/, "/");
  };
  return {
    paths: [...enginePaths, `${prefix}/*`],
    async claims(request, { limits }): Promise<boolean> {
      const action = actionOf(request);
      if (action === undefined) return true;
      if (request.method !== "POST" || action.startsWith("/_")) return false;
      const body = await readJson(request.clone(), limits).catch(() => null);
      return isPlainObject(body) && Object.keys(body).sort().join() === "guid,params" &&
        typeof body.guid === "string";
    },
    start(): ReturnType<Bridge["start"]> {
      const directory = new GuidDirectory();
      // The client reads none of these but `k`, and fetches the store; yet it checks that they are there.
      const engine = createServer(options, {
        directory,
        updateFields: (k) => ({ k, v: null, d: [], h: "-" }),
      });
      return {
        async handle(request, host): Promise<Response> {
          const action = actionOf(request);
          if (action === undefined) return engine.handle(request, host);
          const body = await readJson(request, host.definition.limits);
          return directory.dispatch(host, getOwn(body, "guid"), action, getOwn(body, "params") as Json);
        },
        close: () => engine.close(),
      };
    },
  };
}
