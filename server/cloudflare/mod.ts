/**
 * Runs an Uplink app on Cloudflare Workers, with one Durable Object for each hub.
 *
 * @module
 */
import type { AnyApp } from "../app/app.ts";
import type { EnvOption } from "../app/types.ts";
import { badDefinition } from "../common/errors.ts";
import { createServer, type ServerOptions, type UplinkServer } from "../http/server.ts";
import { createGateway } from "./gateway.ts";
import { createHubObject } from "./hub_object.ts";
import type { ObjectClass } from "./object_types.ts";
import { createStubs, type Placement } from "./stubs.ts";

/** The options of {@link createUplink}. */
export interface CloudflareOptions extends ServerOptions, Placement {
  /** The name of the Durable Object binding in wrangler.toml. */
  binding: string;
}

/** An app running on Cloudflare. */
export interface CloudflareUplink<A extends AnyApp> extends UplinkServer<A> {
  /** Export a class that extends this, and name it in wrangler.toml under `new_sqlite_classes`. */
  readonly DurableObject: ObjectClass<EnvOption<A>>;
}

/**
 * Prepares an app for a Worker. It does no I/O, so it belongs at the top level.
 *
 * ```ts
 * const uplink = createUplink(app, { binding: "UPLINK" });
 * export class UplinkHub extends uplink.DurableObject {}
 * export default new Hono().route("/uplink", uplink.routes);
 * ```
 */
export function createUplink<A extends AnyApp>(app: A, options: CloudflareOptions): CloudflareUplink<A> {
  if (!options?.binding) throw badDefinition('createUplink needs a binding, such as "UPLINK"');
  // A Worker cannot read its compatibility date. This is the newest feature that Uplink needs.
  if (typeof WeakRef === "undefined") {
    const fix = 'Set compatibility_date in wrangler.toml to "2025-05-05" or later';
    throw badDefinition(`Uplink needs WeakRef, which this Worker's compatibility date lacks. ${fix}`);
  }
  const definition = app["~definition"];
  const stubOf = createStubs(options.binding, options);
  return {
    ...createServer(app, createGateway(definition, stubOf), options),
    DurableObject: createHubObject(definition, options.bridges ?? [], stubOf) as ObjectClass<EnvOption<A>>,
  };
}
