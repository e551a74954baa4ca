import type { Shaped } from "../../protocol/shape.ts";
import type { AnyApp } from "../app/app.ts";
import type { Definition } from "../app/definition.ts";
import type { Call } from "../hub/api/calls.ts";
import { HubHandle } from "../hub/api/handle.ts";
import { type HubQuery, resolveHubQuery } from "../hub/lifecycle/directory.ts";
import type { Bridge } from "./bridge.ts";
import { checkedCall } from "./checked_call.ts";
import type { Gateway } from "./gateway.ts";
import type { Routes } from "./mounting.ts";
import { createBridgeRoutes, createRoutes } from "./routes.ts";

/** The options that both hosts take. */
export interface ServerOptions {
  /** Other libraries' protocols to speak, from `server/compat/`. Mount `bridgeRoutes` to serve them. */
  bridges?: Bridge[];
}

/** A running app, the same on both hosts. */
export interface UplinkServer<A extends Shaped> {
  /** Mount these at any prefix; that address is the clients' `url`. */
  readonly routes: Routes;
  /** The bridges' routes. Their clients expect them at the root. */
  readonly bridgeRoutes: Routes;
  /** A hub handle, for your own routes, jobs and queues. */
  hub(name?: string): HubHandle<A>;
  /** A page of the names of hubs that hold data, sorted by code point. */
  hubs(query?: HubQuery): Promise<string[]>;
}

interface Internals {
  definition: Definition;
  callTo(hub: string): Call;
}

const internals = new WeakMap<Routes, Internals>();

export function createServer<A extends AnyApp>(
  app: A,
  gateway: Gateway,
  options: ServerOptions,
): UplinkServer<A> {
  const definition = app["~definition"];
  const callTo = (hub: string): Call => checkedCall(definition, gateway, hub);
  const server: UplinkServer<A> = {
    routes: createRoutes(definition, gateway),
    bridgeRoutes: createBridgeRoutes(definition, gateway, options.bridges ?? []),
    hub: (name = "default") => new HubHandle(definition, callTo(name)),
    hubs: async (query) => await gateway.list(resolveHubQuery(query)),
  };
  internals.set(server.routes, { definition, callTo });
  return server;
}

/** For the inspector, which makes hub calls that a hub handle does not offer. */
export function internalsOf({ routes }: { routes: Routes }): Internals {
  return internals.get(routes)!;
}
