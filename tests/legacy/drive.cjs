// Runs one real client against a server, and prints what it sees, a line of JSON each.
// node drive.cjs CLIENT ORIGIN OPTIONS
const { readFileSync } = require("node:fs");
const process = require("node:process");

const [name, origin, optionsText] = process.argv.slice(2);
const { key, hub, ...options } = JSON.parse(optionsText);
const query = hub ? `?hub=${hub}` : "";
const report = (what, value) => process.stdout.write(JSON.stringify({ [what]: value }) + "\n");
const write = { [key]: { text: "é라😀\n~m~", padding: "x".repeat(200) } };
const guid = `guid-${Math.random()}`;

function browser(...scripts) {
  const { JSDOM } = require("jsdom");
  const settings = { url: origin, runScripts: "dangerously", resources: "usable" };
  const { window } = new JSDOM("<script></script><body>", settings);
  for (const script of scripts) window.eval(readFileSync(`${__dirname}/node_modules/${script}`, "utf8"));
  return window;
}

/** For the clients that carry Uplink's own messages. */
function native(send) {
  let text;
  send([
    { type: "subscribeTo", key },
    { type: "subscribeTo", key: "/secret" },
    { type: "listenTo", eventName: "/chat" },
    { type: "dispatch", id: 1, action: "/set", params: write },
    { type: "dispatch", id: 2, action: "/echo", params: "é라😀" },
  ]);
  return (message) => {
    if (message.type === "update") text = message.diff ? message.diff.at(-1).value : message.value?.text;
    if (message.type === "update") report("text", text);
    if (message.type === "event") report("event", message.params);
    if (message.type === "error") report("refused", message.error.code);
    if (message.type === "reply" && message.id === 2) report("result", message.result);
  };
}

function engineIo(socket) {
  socket.on("upgrade", () => report("upgraded", true));
  socket.on("open", () => {
    socket.send(JSON.stringify({ type: "handshake", guid }));
    const receive = native((messages) => socket.send(JSON.stringify(messages)));
    socket.on("message", (frame) => [JSON.parse(frame)].flat().forEach(receive));
  });
}

/** For the clients that get Uplink's messages as events. */
function events(socket, emit, dispatch) {
  socket.on("update", (update) => report("text", update.value?.text));
  socket.on("event", (event) => report("event", event.params));
  socket.on("err", (error) => report("refused", error.code));
  socket.on("handshake-ack", ({ session, recovered }) => {
    report("session", session);
    if (recovered) return;
    emit("subscribeTo", { key });
    emit("subscribeTo", { key: "/secret" });
    emit("listenTo", { eventName: "/chat" });
    dispatch("/set", write, () => dispatch("/echo", "é라😀", (result) => report("result", result)));
  });
}

const CLIENTS = {
  "eio-1.5": () => engineIo(require("eio-1.5")(origin + query, options)),
  "eio-1.8": () => engineIo(require("eio-1.8")(origin + query, options)),
  "eio-6": () => engineIo(new (require("eio-6").Socket)(origin + query, options)),
  "eio-1.5 bundle": () => engineIo(browser("eio-1.5/engine.io.js").eio(origin + query, options)),

  socketIo() {
    const { version, namespace = "", ...settings } = options;
    const socket = require(`sio-${version}`)(origin + namespace + query, {
      reconnectionDelay: 100,
      ...settings,
    });
    const dispatch = (action, params, then) =>
      socket.emit("dispatch", { action, params }, (reply) => then(reply.result));
    socket.on("connect", () => socket.emit("handshake", { guid }));
    socket.on("connect_error", (error) => report("connectError", error.data?.code ?? error.message));
    socket.on("ask", ({ params }, ack) => ack({ result: params * 2 }));
    events(socket, (...args) => socket.emit(...args), dispatch);
    socket.once("handshake-ack", () => {
      dispatch("/whoami/x", null, ({ user }) => report("user", user ?? null));
      dispatch(
        "/echo",
        { file: new Uint8Array([1, 255]).buffer },
        ({ file }) => report("bytes", [...new Uint8Array(file)]),
      );
    });
  },

  vibe() {
    const socket = require("vibe-protocol").client().open(`${origin}/vibe${query}`, options);
    socket.on("open", () => socket.send("handshake", { guid }));
    socket.on("ask", ({ params }, reply) => reply.resolve(params * 2));
    // Its POSTs may overtake each other, so each waits for the reply to the one before.
    let last = Promise.resolve();
    const send = (type, data) =>
      last = last.then(() => new Promise((done) => socket.send(type, data, done, done)));
    events(socket, send, (action, params, then) => send("dispatch", { action, params }).then(then));
  },

  nexus() {
    const client = new (require("nexus-uplink-client"))({ url: origin, guid });
    const echo = (text) => client.dispatch("/echo", { text }).then((result) => report("result", result.text));
    client.subscribeTo(key, (value) => {
      report("text", value?.text);
      if (value?.text === "again") echo("again");
    });
    client._connection.events.once("handshakeAck", async () => {
      await client.dispatch("/set", write);
      await echo("é라😀");
      report("session", (await client.dispatch("/whoami/x", {})).session);
      await client.pull("/secret").then(
        (value) => report("leaked", value),
        () => report("refused", "forbidden"),
      );
    });
  },

  async rUplink() {
    globalThis.regeneratorRuntime = require("regenerator-runtime");
    const R = {};
    const load = (part) => require(`react-rails/dist/R.${part}`)(R);
    Object.assign(R, load("utils"));
    R.Debug = load("Debug");
    R.Uplink = load("Uplink");
    const io = (url) => {
      const socket = require("sio-1")(url, { reconnectionDelay: 100 });
      socket.on("err", (error) => report("refused", error.code)).on(
        "warn",
        ({ warn }) => report("notice", warn),
      );
      return socket.on("handshake-ack", (ack) => report("recovered", ack.recovered));
    };
    globalThis.window = { io, location: { reload: () => report("reloaded", true) } };
    R.Uplink.Listener = (eventName) => ({ eventName, uniqueId: Math.random() });
    const client = new R.Uplink(`${origin}/uplink/`, `${origin}/uplink/`, guid, true);
    await client.ready;
    client.subscribeTo(key, (_, value) => report("text", value?.text));
    client.subscribeTo("/secret", (_, value) => report("leaked", value));
    client.listenTo("/chat", (params) => report("event", params));
    await client.dispatch("/set", write);
    report("result", (await client.dispatch("/echo", { text: "é라😀" })).text);
    report("session", (await client.dispatch("/whoami/x", {})).session);
  },

  "sio-0.6"() {
    const { io, JSON: json } = browser("sio-0.6/support/socket.io-client/socket.io.js");
    io.Transport.websocket.check = () => true;
    const { hostname, port } = new URL(origin);
    const socket = new io.Socket(hostname, { port, rememberTransport: false, reconnect: false, ...options });
    socket.on("connect", () => {
      socket.send(json.parse(JSON.stringify({ type: "handshake", guid })));
      socket.on("message", native((messages) => socket.send(JSON.stringify(messages))));
    });
    socket.connect();
  },

  minotaur() {
    const { minitaur } = browser("jquery/dist/jquery.js", "minotaur/lib/client/minitaur.js");
    minitaur.on("connect", () => {
      minitaur.on("message", native((messages) => minitaur.send({ frame: JSON.stringify(messages) })));
      minitaur.on("message", ({ id, result }) => id === 3 && report("user", result.user));
      minitaur.on(
        "message",
        ({ id }) => id === 2 && minitaur.send({ type: "dispatch", id: 3, action: "/whoami/x" }),
      );
    });
    minitaur.connect({ host: new URL(origin).host, credentials: { id: "ada" } });
  },
};

CLIENTS[name]();
// Some of these clients hold nothing that keeps Node running. The test ends this process long before.
setTimeout(() => process.exit(), 120_000);
