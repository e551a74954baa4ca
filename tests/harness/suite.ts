import { Uplink, UplinkError } from "../../client.ts";
import { Proxy } from "./proxy.ts";
import { QUICK, RUNTIMES, Server, TRANSPORTS } from "./servers.ts";
import { sideBySide } from "./side_by_side.ts";
import { until } from "./wait.ts";

const LIFECYCLE = "connecting open close waiting error upgrade drain gap restart debug log warn err".split(
  " ",
);
const TEST_TIMEOUT_MS = 120_000;

let shared;

/** Lets the suites that are declared after this share servers of equal settings. Otherwise each has its own. */
export function shareServers() {
  shared = new Map();
}

function serverIn(servers, runtime, config, launch) {
  const settings = JSON.stringify([runtime, config, launch]);
  if (!servers.has(settings)) servers.set(settings, new Server(runtime, config, launch).start());
  return servers.get(settings);
}

async function removeAll(servers) {
  const started = [...servers.values()];
  servers.clear();
  await Promise.all(started.map(async (server) => (await server).remove()));
}

/**
 * Declares tests that run against the fixture app, each in a hub of its own.
 * `everywhere` is each runtime with each transport, and `onEachRuntime` is each runtime once.
 * With `{ together: true }` a test's variants run at the same time. That is for one that mostly waits, and
 * neither restarts the server nor touches a global.
 */
export function suite(config = {}, serverOptions = () => ({})) {
  const servers = shared ?? new Map();
  Deno.test.afterAll(() => removeAll(servers));

  let turn = 0;
  const declare = (runtimes, transports) => (name, body, { together } = {}) => {
    const test = together ? sideBySide() : Deno.test;
    const chosen = QUICK && transports.length > 1 ? [transports[turn++ % transports.length]] : transports;
    for (const runtime of runtimes.filter((runtime) => RUNTIMES.includes(runtime))) {
      for (const transport of chosen) {
        test(`${name} [${[runtime, transport].filter(Boolean).join(", ")}]`, async () => {
          const server = await serverIn(servers, runtime, config, serverOptions(runtime));
          await using scene = new Scene(server, transport);
          await scene.play(body);
        });
      }
    }
  };
  return {
    everywhere: declare(RUNTIMES, TRANSPORTS),
    onEachRuntime: declare(RUNTIMES, [undefined]),
    onDeno: declare(["deno"], [undefined]),
    onWorkerd: declare(["workerd"], [undefined]),
  };
}

/** What one test works with. All that it opens is closed afterwards. */
export class Scene {
  cleanups = [];

  constructor(server, transport = "ws", hub = `hub-${crypto.randomUUID().slice(0, 8)}`) {
    Object.assign(this, { server, transport, hub, runtime: server.runtime });
  }

  async play(body) {
    const { promise, reject } = Promise.withResolvers();
    const timer = setTimeout(() => reject(new Error("The test hung")), TEST_TIMEOUT_MS);
    try {
      await Promise.race([body(this), promise]);
    } catch (error) {
      const output = this.server.process.output.replace(/^Listening.*\n/, "");
      if (output) console.log(output.slice(-3000));
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  /** `uplink.hub(name)` of the server, called over HTTP. */
  host = new globalThis.Proxy({}, {
    get: (_, method) => async (...args) => {
      const { value, error } = await (await this.request(`/../host/${method}`, { body: args })).json();
      if (error) throw new UplinkError(error.code, error.message, error);
      return value;
    },
  });

  /** A client whose lifecycle is kept in `client.history`. */
  client = (options = {}) => {
    const defaults = {
      url: this.server.url,
      hub: this.hub,
      transports: [this.transport],
      reconnect: () => 25,
    };
    const client = new Uplink({ ...defaults, ...options });
    client.history = [];
    client.saw = (name) => client.history.filter(([event]) => event === name).map(([, ...args]) => args);
    for (const event of LIFECYCLE) client.on(event, (...args) => client.history.push([event, ...args]));
    this.cleanups.push(() => client.close());
    return client;
  };

  connected = async (options) => {
    const client = this.client(options);
    await until(() => client.state === "open");
    return client;
  };

  proxy = async () => {
    const proxy = await Proxy.to(this.server.port);
    this.cleanups.push(() => proxy.close());
    return proxy;
  };

  /** A plain request. A `body` that is not text or bytes is sent as JSON. */
  request = (path, { body, ...init } = {}) => {
    const raw = typeof body === "string" || body instanceof Uint8Array || body instanceof ReadableStream;
    const url = `${this.server.url}${path}?hub=${encodeURIComponent(this.hub)}`;
    return fetch(
      url,
      body === undefined ? init : { method: "POST", body: raw ? body : JSON.stringify(body), ...init },
    );
  };

  /** A bare WebSocket, for looking at the wire itself. It sends `handshake` unless that is null. */
  wire = async (handshake = {}, { url = this.server.url, headers } = {}) => {
    const socket = new WebSocket(`${url.replace("http", "ws")}/_socket?hub=${this.hub}`, { headers });
    const wire = {
      socket,
      guid: crypto.randomUUID(),
      frames: [],
      messages: [],
      closed: false,
      send: (message) => socket.send(typeof message === "string" ? message : JSON.stringify(message)),
      all: (type) => wire.messages.filter((message) => message.type === type),
      next: (type, test = () => true) => until(() => wire.all(type).find(test)),
    };
    socket.onmessage = ({ data }) => {
      wire.frames.push(data);
      if (/^[[{]/.test(data)) wire.messages.push(...[JSON.parse(data)].flat());
    };
    socket.onclose = socket.onerror = () => wire.closed = true;
    this.cleanups.push(() => socket.close());
    await until(() => socket.readyState !== WebSocket.CONNECTING);
    if (handshake) wire.send({ type: "handshake", guid: wire.guid, ...handshake });
    return wire;
  };

  async [Symbol.asyncDispose]() {
    for (const cleanup of this.cleanups.reverse()) await cleanup();
  }
}

/** Subscribes, and resolves to the growing list of values once it has the first. */
export async function follow(client, key) {
  const values = Object.defineProperty([], "errors", { value: [] });
  client.subscribeTo(key, (value) => values.push(value), (error) => values.errors.push(error.code));
  await until(() => values.length + values.errors.length > 0);
  return values;
}

/** Listens, and resolves to the growing list of events once the server has the listener. */
export async function listen(client, name) {
  const events = Object.defineProperty([], "errors", { value: [] });
  client.listenTo(name, (params) => events.push(params), (error) => events.errors.push(error.code));
  await roundTrip(client);
  return events;
}

/** Once this resolves, the client has been sent everything that was committed before it. */
export function roundTrip(client) {
  return client.dispatch("/echo");
}

/** Whether the log has been trimmed up to the hub's last commit. */
export async function logIsTrimmed(host) {
  const { commits } = await host.stats();
  const [{ state }] = await host.sql("SELECT state FROM uplink_meta WHERE hub = :hub");
  const rows = await host.sql("SELECT seq FROM uplink_log WHERE hub = :hub");
  return JSON.parse(state).checkpoint.seq === commits && rows.length === 0;
}

/** Makes every write of a batch fail, until the function that it resolves to is called. */
export async function breakDisk({ host, runtime }) {
  const table = runtime === "deno" ? "uplink_journal" : "uplink_log";
  await host.sql(
    `CREATE TRIGGER full BEFORE INSERT ON ${table} BEGIN SELECT RAISE(FAIL, 'disk is full'); END`,
  );
  return () => host.sql("DROP TRIGGER full");
}
