/**
 * R.Uplink, the client in react-rails 0.2.
 *
 * @module
 */
import { getOwn, isPlainObject, type Json } from "../../protocol/json.ts";
import { readJson } from "../http/body.ts";
import type { Bridge, RunningBridge } from "../http/bridge.ts";
import { GuidDirectory } from "./common/guid_directory.ts";
import { pathsOf } from "./engine_io/native.ts";
import { createServer, type SocketIoOptions } from "./socket_io/events.ts";

/** The options of {@link rUplink}. */
export interface RUplinkOptions extends SocketIoOptions {
  /** Where `uplink.routes` is mounted, which is this client's HTTP endpoint. Default `"/uplink"`. */
  prefix?: string;
}

/**
 * Does all that `socketIo` does, so use it instead, and adds what R.Uplink needs.
 * Mount `bridgeRoutes` before `routes`, as it takes the POSTs whose body is exactly `{ guid, params }`.
 */
export function rUplink({ prefix = "/uplink", ...options }: RUplinkOptions = {}): Bridge {
  const enginePaths = pathsOf(options.path ?? "/socket.io");
  const actionOf = (request: Request): string | undefined => {
    const { pathname } = new URL(request.url);
    // The client may put two slashes between its endpoint and the action.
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
    start(): RunningBridge {
      const directory = new GuidDirectory();
      // The client uses only `k`, and then fetches the store, but it checks that the other fields are there.
      const engine = createServer(options, {
        directory,
        updateFields: (k) => ({ k, v: null, d: [], h: "-" }),
      });
      return {
        async handle(request, context): Promise<Response> {
          const action = actionOf(request);
          if (action === undefined) return engine.handle(request, context);
          const body = await readJson(request, context.definition.limits);
          return directory.dispatch(context, getOwn(body, "guid"), action, getOwn(body, "params") as Json);
        },
        close: () => engine.close(),
      };
    },
  };
}
