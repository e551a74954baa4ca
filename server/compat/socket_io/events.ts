// Uplink's messages as Socket.IO's events.
import { getOwn } from "../../../protocol/json.ts";
import { authenticate } from "../../app/authenticate.ts";
import type { BridgeContext } from "../../http/bridge.ts";
import type { GuidDirectory } from "../common/guid_directory.ts";
import { toRejection, Translator } from "../common/translator.ts";
import { type EngineOptions, EngineServer } from "../engine_io/server.ts";
import type { EngineSocket } from "../engine_io/socket.ts";
import { type NamespaceSocket, SocketIoClient } from "./client.ts";

/** The options of `socketIo`. */
export interface SocketIoOptions extends EngineOptions {
  /** Default `"/socket.io"`. */
  path?: string;
  /** The namespaces besides `/` that lead to the hub. Default `["/uplink", "/uplink/"]`. */
  namespaces?: string[];
  /** Time to join a namespace. Default `limits.handshakeMs`. */
  connectTimeout?: number;
}

/** What R.Uplink adds. */
interface Extension {
  directory: GuidDirectory;
  updateFields(key: string): object;
}

export function createServer(options: SocketIoOptions, extension?: Extension): EngineServer<BridgeContext> {
  const { namespaces = ["/uplink", "/uplink/"] } = options;
  return new EngineServer(options, (engine, context) => {
    const { definition, hub, env, clock } = context;
    const refusalOf = (error: unknown): { message: string; data: object } => {
      const { message, ...data } = definition.expose(error, hub, "authenticate");
      return { message, data };
    };
    new SocketIoClient(engine, {
      connectTimeout: options.connectTimeout ?? definition.limits.handshakeMs,
      maxPayload: definition.limits.messageBytes,
      has: (name) => name === "/" || namespaces.includes(name),
      // Bad `auth` is a connect_error, as Socket.IO's users expect. The hub authenticates again.
      admit: async (credentials) =>
        credentialsOf(credentials) &&
        await authenticate(definition, { hub, head: engine.head, credentials, env }, clock)
          .then(() => undefined, refusalOf),
      onJoin: (socket) => serve(context, engine, socket, extension),
    });
  });
}

function credentialsOf(auth: object): object | undefined {
  return Object.keys(auth).length > 0 ? auth : undefined;
}

function serve(
  context: BridgeContext,
  engine: EngineSocket,
  socket: NamespaceSocket,
  extension?: Extension,
): void {
  let guid: unknown;
  let removeFromDirectory: (() => void) | undefined;
  const translator: Translator = new Translator(context, engine, {
    emit(type, fields): void {
      if (type === "handshake-ack") {
        removeFromDirectory = extension?.directory.add(context.hub, guid, translator);
      }
      socket.emit(type, [fields]);
    },
    update({ key, version, value }): void {
      const extra = engine.revision === 3 && extension?.updateFields(key);
      socket.emit("update", [{ key, version, value, ...extra }]);
    },
    ask: (name, params, answer) =>
      socket.emit("ask", [{ name, params }], (reply) => {
        const error = getOwn(reply, "error");
        answer(error === undefined ? { result: getOwn(reply, "result") } : { error: toRejection(error) });
      }),
    ended(error): void {
      removeFromDirectory?.();
      if (!socket.joined) return;
      if (!error) {
        socket.emit("unhandshake-ack", [null]);
        try {
          return serve(context, engine, socket, extension);
        } catch {
          // The server is shutting down.
          return engine.close();
        }
      }
      // Socket.IO's clients reconnect when the transport closes, but not when told to disconnect.
      if (error.retry && !["handshake_timeout", "replaced"].includes(error.code)) engine.close();
      else socket.disconnect();
    },
  }, credentialsOf(socket.auth));
  socket.onEvent = (name, [fields], ack) => {
    if (name === "handshake") guid ??= getOwn(fields, "guid");
    translator.send(name, fields, ack);
  };
  socket.onLeave = () => translator.close();
}
