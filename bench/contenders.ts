// Each server, and the least that a client must say to it. All are driven over the same bare WebSocket.
import { join } from "node:path";
import { ROOT } from "../scripts/bundle.ts";
import { type Launch, ServerProcess } from "../scripts/server_process.ts";
import { options } from "./options.ts";

export interface Seat {
  hub: string;
  rooms: string[];
}

export interface Dialect {
  /** Takes each frame, and returns the text in which to look for messages. */
  hear(frame: string): string;
  say(room: string, text: string, slot: number): void;
}

export interface Contender extends Launch {
  name: string;
  runtime: string;
  path(seat: Seat): string;
  /** Called once the server listens. */
  setUp?(server: ServerProcess): Promise<void>;
  /** Called once the socket is open. It calls `ready` when the server has the client in its rooms. */
  speak(socket: WebSocket, seat: Seat, ready: () => void): Dialect;
  /** A store sent whole shows again what has not changed. That is neither a delivery nor a fault. */
  repeats?: boolean;
}

const raw: Contender["speak"] = (socket, _, ready) => {
  ready();
  return { hear: (frame) => frame, say: (_, text) => socket.send(text) };
};

const socketIo: Contender["speak"] = (socket, { rooms }, ready) => ({
  hear(frame) {
    if (frame === "2") socket.send("3");
    else if (frame[0] === "0") socket.send(`40${JSON.stringify({ rooms })}`);
    else if (frame[1] === "0") ready();
    return frame;
  },
  say: (room, text) => socket.send(`42["say","${room}","${text}"]`),
});

/** For each way to tell a room something: the action, and what a client subscribes to. */
const WAYS = {
  events: { action: "/say", topics: (rooms: string[]) => ({ events: rooms.map((room) => `/said/${room}`) }) },
  patches: { action: "/put", topics: (rooms: string[]) => storesOf("/slots", rooms) },
  windows: { action: "/append", topics: (rooms: string[]) => storesOf("/_last:50/messages", rooms) },
};

function storesOf(prefix: string, rooms: string[]): object {
  return { stores: Object.fromEntries(rooms.map((room) => [`${prefix}/${room}`, null])) };
}

/** The full protocol, with its receipts and its flow control. */
function uplink(way: keyof typeof WAYS): Contender["speak"] {
  const { action, topics } = WAYS[way];
  return (socket, { rooms }, ready) => {
    socket.send(
      JSON.stringify({ type: "handshake", protocol: 1, guid: crypto.randomUUID(), ...topics(rooms) }),
    );
    let id = 0;
    let parts = "";
    return {
      hear(frame) {
        if (frame.startsWith('{"type":"mark"')) socket.send(frame.replace("mark", "ack"));
        else if (frame.startsWith('[{"type":"handshake-ack"')) ready();
        else if (frame[0] === "+") return (parts += frame.slice(1), "");
        else if (frame[0] === "=") [frame, parts] = [parts + frame.slice(1), ""];
        return frame;
      },
      say(room, text, slot) {
        const params = way === "patches" ? `"${room}","${text}","${slot}"` : `"${room}","${text}"`;
        socket.send(
          `{"type":"dispatch","id":${++id},"action":"${action}","params":[${params}],"acked":${id - 1}}`,
        );
      },
    };
  };
}

function uplinkOn(runtime: string, label: string, way: keyof typeof WAYS): Contender {
  return {
    name: `Uplink on ${label}, ${way}`,
    runtime,
    entry: `bench/servers/uplink_${runtime === "deno" ? "deno" : "worker"}.ts`,
    path: ({ hub }) => `/uplink/_socket?hub=${hub}`,
    speak: uplink(way),
    repeats: way === "patches",
  };
}

function relay(name: string, runtime: string, entry: string, path = "/"): Contender {
  return { name, runtime, entry, path: () => path, speak: raw };
}

export const PEERS: string = join(ROOT, "bench/peers");

export const SOCKET_IO: Contender = {
  ...relay("Socket.IO on Node", "node", "bench/peers/socket_io.js", "/socket.io/?EIO=4&transport=websocket"),
  speak: socketIo,
};
export const BUN: Contender = relay(
  "Bun publish",
  join(PEERS, "node_modules/.bin/bun"),
  "bench/peers/bun.js",
);
export const PARTY: Contender = relay(
  "PartyServer",
  "workerd",
  "bench/peers/party_server.js",
  "/parties/uplink/all",
);
export const DENO_CEILING: Contender = relay("Ceiling on Deno", "deno", "bench/servers/ceiling_deno.ts");
export const WORKERD_CEILING: Contender = {
  ...relay("Ceiling on workerd", "workerd", "bench/servers/ceiling_worker.ts"),
  path: ({ hub }) => `/?hub=${hub}`,
};
export const ROOMS_CEILING: Contender = {
  ...DENO_CEILING,
  entry: "bench/servers/ceiling_rooms.ts",
  path: ({ rooms }) => `/?rooms=${rooms}`,
  speak: (socket, seat, ready) => ({
    ...raw(socket, seat, ready),
    say: (room, text) => socket.send(`${room} ${text}`),
  }),
};
export const DENO_EVENTS: Contender = uplinkOn("deno", "Deno", "events");
export const DENO_PATCHES: Contender = uplinkOn("deno", "Deno", "patches");
export const DENO_WINDOWS: Contender = uplinkOn("deno", "Deno", "windows");
export const WORKERD_EVENTS: Contender = uplinkOn("workerd", "workerd", "events");
export const WORKERD_PATCHES: Contender = uplinkOn("workerd", "workerd", "patches");
export const WORKERD_WINDOWS: Contender = uplinkOn("workerd", "workerd", "windows");

/** The same server as release 0.1.0 had it. */
export function released(contender: Contender): Contender {
  const entry = `tests/released/built/cb4b6e8/bench_${contender.runtime === "deno" ? "deno" : "worker"}.js`;
  return { ...contender, name: `Released ${contender.name}`, entry };
}

/** `before` may put files in the server's data folder. */
export async function start(
  contender: Contender,
  config: object = {},
  before?: (server: ServerProcess) => Promise<void>,
): Promise<ServerProcess> {
  const inspect = contender.inspect || options.profile && contender.runtime === "deno";
  const server = new ServerProcess(contender.runtime, config, { ...contender, inspect });
  await before?.(server);
  await server.start();
  await contender.setUp?.(server);
  return server;
}
