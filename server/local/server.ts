// The whole host for a runtime that keeps all hubs in one process. A runtime adds only a `Runtime`.
import type { AnyApp } from "../app/app.ts";
import type { EnvOption } from "../app/types.ts";
import { systemClock } from "../common/clock.ts";
import { badDefinition } from "../common/errors.ts";
import { createServer, type ServerOptions, type UplinkServer } from "../http/server.ts";
import { openDataFolder } from "./data_folder.ts";
import { createGateway, type Upgrade } from "./gateway.ts";
import { Hubs } from "./hubs.ts";
import { SharedDatabase } from "./shared_database.ts";
import type { SqliteDriver } from "./sqlite.ts";
import { fairTurns } from "./turns.ts";

export interface Runtime {
  readonly sqlite: SqliteDriver;
  readonly upgrade: Upgrade;
  /** Stops a timer from keeping a finished program running. */
  unref(timer: ReturnType<typeof setTimeout>): void;
}

/** The options of a host that keeps all hubs in one process. */
export interface LocalOptions<A extends AnyApp = AnyApp> extends ServerOptions {
  /** The folder for the database, or `":memory:"` to keep nothing. */
  dataDir: string;
  /** What `authenticate`, `prepare` and tasks get as `env`. */
  env?: EnvOption<A>;
}

/** An app running in this process. */
export interface LocalUplink<A extends AnyApp> extends UplinkServer<A> {
  /** Finishes running actions, ends every connection and frees the folder. Call it before the HTTP server's `shutdown`. */
  close(): Promise<void>;
}

export function startLocal<A extends AnyApp>(
  app: A,
  options: LocalOptions<A>,
  runtime: Runtime,
): LocalUplink<A> {
  if (!options?.dataDir) throw badDefinition('createUplink needs a dataDir, such as "./data" or ":memory:"');
  const { dataDir } = options;
  const folder = dataDir === ":memory:" ? undefined : openDataFolder(runtime.sqlite, dataDir);
  const database = folder?.database ??
    new SharedDatabase(runtime.sqlite, dataDir, { scheduleTurn: fairTurns() });
  const env = options.env ?? {};
  const hubs = new Hubs(app["~definition"], {
    database,
    env,
    clock: systemClock(),
    background: systemClock(runtime.unref),
  });
  const bridges = options.bridges?.map((bridge) => bridge.start()) ?? [];
  let closing: Promise<void> | undefined;
  return {
    ...createServer(app, createGateway(hubs, bridges, env, runtime.upgrade), options),
    close: () =>
      closing ??= hubs.close().then(() => {
        for (const bridge of bridges) bridge.close();
        (folder ?? database).close();
      }),
  };
}
