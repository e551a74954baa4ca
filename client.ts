/**
 * The Uplink client, for browsers, workers, Deno and Node. It has no dependencies.
 *
 * @module
 */
export { type StoreValue, Uplink } from "./client/uplink.ts";
export type { ConnectionState, DispatchOptions, Lifecycle, Plugin, UplinkOptions } from "./client/options.ts";
export type { TransportName } from "./client/transports/transport.ts";
export { type ErrorCode, UplinkError } from "./protocol/errors.ts";
