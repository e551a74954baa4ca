/**
 * The Uplink client, for browsers, workers, Deno and Node. It has no dependencies.
 *
 * @module
 */
export { type StoreValue, Uplink, type UplinkOptions } from "./client/core/uplink.ts";
export type { ConnectionState, Lifecycle } from "./client/connection/connection.ts";
export type { DispatchOptions } from "./client/core/dispatch_options.ts";
export type { Optimistic } from "./client/core/optimistic.ts";
export type { Plugin } from "./client/core/plugin.ts";
export type { TransportName } from "./client/connection/settings.ts";
export { type ErrorCode, UplinkError } from "./protocol/errors.ts";
