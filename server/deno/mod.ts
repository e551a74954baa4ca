/**
 * Runs an Uplink app on Deno, with one SQLite database for all its hubs.
 *
 * @module
 */
import { DatabaseSync } from "node:sqlite";
import type { AnyApp } from "../app/app.ts";
import { badDefinition, badRequest } from "../common/errors.ts";
import { type LocalOptions, type LocalUplink, startLocal } from "../local/server.ts";

/** The oldest that Uplink is known to run on. In Deno 2.5, `node:sqlite` and `node:fs` lack what it uses. */
const OLDEST_DENO = "2.6.8";

/** The options of {@link createUplink}. */
export interface DenoOptions<A extends AnyApp = AnyApp> extends LocalOptions<A> {
  /** Has no effect, as all hubs share one file. @backcompat 0.1.0: programs may still pass it. */
  maxOpenHubs?: number;
}

/** An app running on Deno. */
export interface DenoUplink<A extends AnyApp> extends LocalUplink<A> {}

/**
 * Starts an app. Throws `folder_locked` if another process has the folder.
 *
 * ```ts
 * const uplink = createUplink(app, { dataDir: "./data" });
 * Deno.serve(new Hono().route("/uplink", uplink.routes).fetch);
 * ```
 */
export function createUplink<A extends AnyApp>(app: A, options: DenoOptions<NoInfer<A>>): DenoUplink<A> {
  if (Deno.version.deno.localeCompare(OLDEST_DENO, "en", { numeric: true }) < 0) {
    const problem = `Uplink needs Deno ${OLDEST_DENO} or later, and this is ${Deno.version.deno}`;
    throw badDefinition(`${problem}. Run "deno upgrade"`);
  }
  return startLocal(app, options, { sqlite: DatabaseSync, upgrade, unref: (id) => Deno.unrefTimer(+id) });
}

function upgrade(request: Request, onOpen: (socket: WebSocket) => void): Response {
  let upgraded: Deno.WebSocketUpgrade;
  try {
    // Deno's own pings would queue behind a large frame, so a slow link would be closed as dead.
    upgraded = Deno.upgradeWebSocket(request, { idleTimeout: 0 });
  } catch (error) {
    throw badRequest((error as Error).message);
  }
  const { socket, response } = upgraded;
  socket.addEventListener("open", () => {
    try {
      onOpen(socket);
    } catch {
      // The server was closed during the upgrade.
      socket.close();
    }
  }, { once: true });
  return response;
}
