/**
 * Defines an Uplink app. Serve it with `server/deno/mod.ts` or `server/cloudflare/mod.ts`.
 *
 * @module
 */
export { type ErrorCode, UplinkError } from "./protocol/errors.ts";
export type { Item, Page, Range } from "./protocol/lists.ts";
export type { Shape } from "./protocol/shape.ts";
export { type App, defineUplink } from "./server/app/app.ts";
export type { Limits } from "./server/app/limits.ts";
export type { List, ReadonlyList } from "./server/app/list_types.ts";
export type { Observation } from "./server/app/observation.ts";
export type { ScheduledEntry, ScheduleOptions, ScheduleQuery } from "./server/app/schedule_types.ts";
export type {
  AppOptions,
  Audience,
  ConnectReason,
  DisconnectReason,
  MiddlewareContext,
  PrepareContext,
  ReadContext,
  Recipients,
  Session,
  TaskContext,
  Transaction,
  User,
} from "./server/app/types.ts";
export type { HubHandle } from "./server/hub/api/handle.ts";
export type { HubStats } from "./server/hub/introspection/stats.ts";
export type { ListHandle } from "./server/hub/api/list_handle.ts";
export type { HubQuery } from "./server/hub/lifecycle/directory.ts";
export type { UplinkServer } from "./server/http/server.ts";
