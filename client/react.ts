/**
 * React hooks: one that owns a client, those that read from one, and a provider that passes it down.
 *
 * @module
 */
export { useUplink } from "./react/use_uplink.ts";
export { createUplinkContext, type UplinkContext } from "./react/context.ts";
export { useFollow } from "./react/use_follow.ts";
export { useConnection, useEvent, usePresence, useStore } from "./react/hooks.ts";
export { type ListState, useList } from "./react/use_list.ts";
