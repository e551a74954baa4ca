/**
 * Runs an Uplink app on Deno, with one SQLite database for all its hubs.
 *
 * @module
 */
import { UplinkError } from "../../protocol/errors.ts";
import type { AnyApp } from "../app/app.ts";
import type { EnvOption } from "../app/types.ts";
import { createServer, type ServerOptions, type UplinkServer } from "../http/server.ts";
import { systemClock } from "../common/clock.ts";
import { Hubs } from "../local/hubs.ts";
import { SharedDatabase } from "../local/shared_database.ts";
import { DataFolder } from "../local/data_folder.ts";
import { createGateway } from "../local/gateway.ts";
import { fileOf, migrateFiles } from "../local/backcompat.ts";

/** The options of {@link createUplink}. */
export interface DenoOptions<A extends AnyApp = AnyApp> extends ServerOptions {
  /** The folder for the database, or `":memory:"` to keep nothing. */
  dataDir: string;
  /** What `authenticate`, `prepare` and tasks get as `env`. */
  env?: EnvOption<A>;
  /** Has no effect, as all hubs share one file. */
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
export function createUplink<A extends AnyApp>(app: A, options: DenoOptions<NoInfer<A>>): DenoUplink<A> {
  if (!options?.dataDir) {
    throw new UplinkError("bad_definition", 'createUplink needs a dataDir, such as "./data" or ":memory:"');
  }
  const folder = options.dataDir === ":memory:" ? undefined : new DataFolder(options.dataDir);
  const database = openDatabase(folder);
  const env = options.env ?? {};
  const hubs = new Hubs(app["~definition"], {
    database,
    env,
    clock: systemClock(),
    // Housekeeping must not keep a finished program running.
    background: systemClock((timer) => Deno.unrefTimer(+timer)),
  });
  const bridges = options.bridges?.map((bridge) => bridge.start()) ?? [];
  let closing: Promise<void> | undefined;
  return {
    ...createServer(app, createGateway(app["~definition"], hubs, bridges, env), options),
    close: () =>
      closing ??= hubs.close().then(() => {
        for (const bridge of bridges) bridge.close();
        database.close();
        folder?.release();
      }),
  };
}

function openDatabase(folder: DataFolder | undefined): SharedDatabase {
  if (!folder) return new SharedDatabase(":memory:");
  let database: SharedDatabase | undefined;
  try {
    database = new SharedDatabase(folder.database, fileOf);
    migrateFiles(folder.path, database);
    return database;
  } catch (error) {
    database?.close();
    folder.release();
    throw error;
  }
}
