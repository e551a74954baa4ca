/**
 * Runs an Uplink app on Deno, with one SQLite file for each hub.
 *
 * @module
 */
import { UplinkError } from "../../protocol/errors.ts";
import type { AnyApp } from "../app/app.ts";
import { createServer, type ServerOptions, type UplinkServer } from "../http/server.ts";
import { DataFolder } from "./data_folder.ts";
import { createGateway } from "./gateway.ts";
import { Hubs } from "./hubs.ts";

/** The options of {@link createUplink}. */
export interface DenoOptions extends ServerOptions {
  /** The folder for the hubs' files, or `":memory:"` to keep nothing. */
  dataDir: string;
  /** How many hubs may have their database open at once, at three files each. Default 1,024. */
  maxOpenHubs?: number;
}

/** An app running on Deno. */
export interface DenoUplink<A extends AnyApp> extends UplinkServer<A> {
  /** Finishes the actions under way, ends every connection and frees the folder. Call it before `shutdown`. */
  close(): Promise<void>;
}

/**
 * Starts an app. Throws `folder_locked` if another process has the folder.
 *
 * ```ts
 * const uplink = createUplink(app, { dataDir: "./data" });
 * Deno.serve(new Hono().route("/uplink", uplink.routes).fetch);
 * ```
 */
export function createUplink<A extends AnyApp>(app: A, options: DenoOptions): DenoUplink<A> {
  if (!options?.dataDir) {
    throw new UplinkError("bad_definition", 'createUplink needs a dataDir, such as "./data" or ":memory:"');
  }
  const folder = options.dataDir === ":memory:" ? undefined : new DataFolder(options.dataDir);
  const hubs = new Hubs(app["~definition"], folder, Math.max(1, options.maxOpenHubs ?? 1024));
  const bridges = options.bridges?.map((bridge) => bridge.start()) ?? [];
  let closing: Promise<void> | undefined;
  return {
    ...createServer(app, createGateway(app["~definition"], hubs, bridges), options),
    close: () => closing ??= hubs.close().then(() => bridges.forEach((bridge) => bridge.close())),
  };
}
