// Parts, middleware, internal actions and env, on both runtimes.
import assert from "node:assert/strict";
import { presence } from "../../client/presence.ts";
import { follow, listen, Scene, suite } from "../harness/suite.ts";
import { failsWith, until } from "../harness/wait.ts";

const { onEachRuntime, everywhere } = suite(
  { secret: "hush" },
  (runtime) => ({ entry: `tests/app/fixture/${runtime}.ts` }),
);

const steps = async ({ host }) => (await host.seen("steps")).map(({ name }) => name);

onEachRuntime("a part's names and hooks exist only in its hubs", async (scene) => {
  const client = await scene.connected();
  assert.deepEqual(await follow(client, "/todos"), [[]]);
  assert.deepEqual(await follow(client, "/members"), [{ visited: "yes" }]);
  assert.deepEqual((await follow(client, "/rooms")).errors, ["not_found"]);

  await using lobby = new Scene(scene.server, "ws", "lobby");
  const visitor = await lobby.connected();
  assert.deepEqual(await follow(visitor, "/rooms"), [["one"]]);
  assert.deepEqual(await follow(visitor, "/members"), [{}]);
  assert.deepEqual((await follow(visitor, "/todos")).errors, ["not_found"]);
  assert.deepEqual((await listen(visitor, "/nudges")).errors, ["not_found"]);
  await failsWith(new Promise((_, no) => presence(visitor, "/typing").subscribe(() => {}, no)), "not_found");
  await failsWith(visitor.dispatch("/before"), "not_found");
  assert.match((await failsWith(visitor.fetch("/todos"), "not_found")).message, /in this hub.*part's hubs/);
  await failsWith(lobby.host.get("/todos"), "not_found");
  await failsWith(lobby.host.dispatch("/before"), "not_found");
});

onEachRuntime("middleware runs in order, for the actions after it in its own part", async (scene) => {
  await scene.host.set("/members", { ada: "admin" });
  const [ada, guest] = [scene.client({ credentials: "ada" }), scene.client()];
  const expected = { role: "admin", last: "second, after first", id: "7" };
  assert.deepEqual(await ada.dispatch("/var/7"), expected);
  assert.deepEqual(await scene.host.dispatch("/var/7", null, { user: { id: "ada" } }), expected);
  await failsWith(guest.dispatch("/var/7"), "forbidden");
  await failsWith(scene.host.dispatch("/var/7"), "forbidden");
  assert.equal((await scene.request("/var/7", { body: {} })).status, 403);
  for (const action of ["/before", "/sibling", "/after"]) assert.deepEqual(await guest.dispatch(action), {});
  assert.match((await failsWith(guest.dispatch("/promised"), "bad_definition")).message, /synchronous/);
});

onEachRuntime("middleware keeps a stranger from prepare, and judges again after it", async (scene) => {
  await scene.host.set("/members", { ada: "admin", bob: "member" });
  await failsWith(scene.client({ credentials: "eve" }).dispatch("/todos/add", 1), "forbidden");
  assert.deepEqual(await steps(scene), ["members"]);

  const [ada, bob] = ["ada", "bob"].map((id) =>
    scene.client({ credentials: id }).dispatch("/todos/add", "held")
  );
  const refused = failsWith(bob, "forbidden");
  await until(async () => (await steps(scene)).filter((name) => name.startsWith("prepare")).length === 2);
  assert.ok((await steps(scene)).includes("prepare as admin"));
  await scene.host.set("/members", { ada: "demoted" });
  await scene.host.open();
  await Promise.all([ada, refused]);
  assert.deepEqual(await scene.host.get("/todos"), ["held by demoted"]);
});

everywhere("an internal action is like one that was never declared, except to the host", async (scene) => {
  const client = scene.client({ credentials: "ada" });
  const missing = await failsWith(client.dispatch("/never/all"), "not_found");
  for (const [name, options] of [["/reset/all"], ["/%72eset/all"], ["/reset/all", { idempotencyKey: "k" }]]) {
    const { message } = await failsWith(client.dispatch(name, null, options), "not_found");
    assert.equal(message, missing.message.replace("never", "reset"));
  }
  const options = { user: { id: "ada" }, idempotencyKey: "host" };
  assert.equal(await scene.host.dispatch("/reset/all", null, options), 1);
  // Nor does the host's key fetch its result.
  await failsWith(client.dispatch("/reset/all", null, { idempotencyKey: "host" }), "not_found");
  const headers = { "Authorization": "Bearer ada", "Idempotency-Key": "host" };
  assert.equal((await scene.request("/reset/all", { body: "null", headers })).status, 404);
  assert.equal(await scene.host.get("/resets"), 1);
});

/** Each way in through a bridge. It dispatches an action with the params "hello", and resolves to all that came back. */
function waysIn({ server: { origin }, cleanups }) {
  const answered = /hello|not_found|Not Found/;
  const post = async (path, body) =>
    await (await fetch(origin + path, { method: "POST", body: JSON.stringify(body) })).text();
  const open = async (path, ready, ...frames) => {
    const socket = Object.assign(new WebSocket(origin.replace("http", "ws") + path), { heard: "" });
    socket.onmessage = ({ data }) => socket.heard += data;
    cleanups.push(() => socket.close());
    await until(() => socket.readyState === WebSocket.OPEN);
    for (const frame of frames) socket.send(frame);
    await until(() => ready.test(socket.heard));
    return socket;
  };
  const ask = async (path, ...frames) => (await open(path, answered, ...frames)).heard;
  const poll = async (path, heard = "") => {
    while (!answered.test(heard)) heard += await (await fetch(origin + path)).text();
    return heard;
  };
  const dispatch = (action) => ({ type: "dispatch", id: 1, action, params: "hello" });
  const native = (action) =>
    JSON.stringify([{ type: "handshake", guid: crypto.randomUUID() }, dispatch(action)]);
  const [engine, socketIo] = ["engine", "socket"].map((name) => `/${name}.io/?transport=websocket&EIO=`);
  return {
    "Engine.IO": (action) => ask(engine + 4, `4${native(action)}`),
    "Socket.IO": (action) => ask(socketIo + 3, `421${JSON.stringify(["dispatch", dispatch(action)])}`),
    "Socket.IO 0.6": (action) =>
      ask("/socket.io/websocket/", `~m~${native(action).length}~m~${native(action)}`),
    "Vibe": (action) =>
      ask(
        `/vibe?when=open&transport=ws&id=${crypto.randomUUID()}`,
        JSON.stringify({ id: "0", type: "dispatch", data: dispatch(action), reply: true }),
      ),
    async "Minotaur"(action) {
      const [, id] = /"clientID":"(\w+)"/.exec(await (await fetch(`${origin}/minotaur_connect`)).text());
      const query = new URLSearchParams({ clientID: id, frame: JSON.stringify(dispatch(action)) });
      await (await fetch(`${origin}/minotaur_message?${query}`)).text();
      return await poll(`/minotaur_poll?clientID=${id}`);
    },
    "Nexus Uplink, with no socket": (action) => post(action, { text: "hello" }),
    async "Nexus Uplink"(action) {
      const guid = crypto.randomUUID();
      await open(engine + 3, /handshakeAck/, `4${JSON.stringify({ event: "handshake", params: { guid } })}`);
      return await post(action, { guid, text: "hello" });
    },
    async "R.Uplink"(action) {
      const guid = crypto.randomUUID();
      await open(socketIo + 3, /handshake-ack/, `42${JSON.stringify(["handshake", { guid }])}`);
      return await post(`/uplink/${action}`, { guid, params: "hello" });
    },
  };
}

onEachRuntime("no bridge reaches an internal action", async (scene) => {
  for (const [name, send] of Object.entries(waysIn(scene))) {
    assert.match(await send("/echo"), /hello/, name);
    assert.match(await send("/reset/all"), /not_found|Not Found/, name);
  }
  assert.equal(await new Scene(scene.server, "ws", "default").host.get("/resets"), 0);
});

everywhere("authenticate and prepare get env", async (scene) => {
  assert.deepEqual(await scene.client({ credentials: "ada" }).dispatch("/env"), ["hush", "hush"]);
  for (const path of ["/env", "/../env"]) {
    const response = await scene.request(path, { body: {}, headers: { Authorization: "Bearer ada" } });
    assert.deepEqual(await response.json(), ["hush", "hush"]);
  }
});
