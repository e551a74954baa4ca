import assert from "node:assert/strict";
import { UplinkError } from "../../client.ts";
import { answer } from "../../client/answers.ts";
import { listen, roundTrip, suite } from "../harness/suite.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";

const { everywhere, onEachRuntime } = suite();

everywhere("events go to all listeners, or to and except sessions and users", async ({ client, host }) => {
  const clients = ["ada", "ada", "bob"].map((credentials) => client({ credentials }));
  const heard = await Promise.all(clients.map((one) => listen(one, "/chat")));
  const elsewhere = await listen(clients[0], "/rooms/1");
  const [first, second] = clients.map((one) => one.sessionId);
  const audiences = {
    all: {},
    ada: { to: { user: "ada" } },
    first: { to: { session: first } },
    notFirst: { except: { session: first } },
    mixed: { to: { user: ["ada", "bob"], session: [second] }, except: { user: "bob" } },
    nobody: { to: { user: [] } },
  };
  await Promise.all(
    Object.entries(audiences).map((entry) => clients[2].dispatch("/emit", ["/chat", ...entry])),
  );
  await host.emit("/rooms/2", "another room");
  await Promise.all(clients.map(roundTrip));
  assert.deepEqual(heard, [["all", "ada", "first", "mixed"], ["all", "ada", "notFirst", "mixed"], [
    "all",
    "notFirst",
  ]]);
  assert.deepEqual(elsewhere, []);
  await failsWith(clients[0].dispatch("/misdeed", "audience"), "bad_definition");
});

everywhere("a listener that has stopped hears no more", async ({ client }) => {
  const ada = client();
  const heard = [];
  const stop = ada.listenTo("/chat", (text) => heard.push(text));
  await ada.dispatch("/emit", ["/chat", "one"]);
  stop();
  await ada.dispatch("/emit", ["/chat", "two"]);
  assert.deepEqual(heard, ["one"]);
});

everywhere("notices go to one session or all", async ({ connected, host }) => {
  const [ada, bob] = [await connected(), await connected()];
  const once = [];
  ada.once("warn", (message) => once.push(message));
  for (const level of ["debug", "log", "warn", "err"]) await host.log(level, { level });
  await host.log("warn", "just you", { to: { session: ada.sessionId } });
  await Promise.all([ada, bob].map(roundTrip));
  for (const level of ["debug", "log", "err"]) assert.deepEqual(ada.saw(level), [[{ level }]]);
  assert.deepEqual(ada.saw("warn"), [[{ level: "warn" }], ["just you"]]);
  assert.deepEqual(bob.saw("warn"), [[{ level: "warn" }]]);
  assert.deepEqual(once, [{ level: "warn" }]);
});

everywhere("binary arrives as Uint8Array, anywhere in params, results and events", async ({ client }) => {
  const ada = client();
  const heard = await listen(ada, "/chat");
  const file = Uint8Array.from({ length: 100_000 }, (_, i) => i * 7);
  const views = [
    new Uint8Array([1, 2]).buffer,
    new DataView(new Uint8Array([1, 2, 3]).buffer, 1),
    new Int8Array([-1]),
  ];
  const lookalike = { bytes: [["file"]], text: "AQI=" };
  const expected = {
    file,
    deep: { views: [[1, 2], [2, 3], [255]].map((list) => new Uint8Array(list)) },
    lookalike,
  };
  assert.deepEqual(await ada.dispatch("/bytes", { file, deep: { views }, lookalike }), [true, expected]);
  assert.deepEqual(heard, [expected]);
  assert.deepEqual(await ada.dispatch("/echo", new Uint8Array()), new Uint8Array());
  await failsWith(ada.dispatch("/set", { "/any/x": file }), "not_json");
});

everywhere(
  "the server asks, and gets an answer, a rejection or a timeout",
  async ({ connected, host, proxy }) => {
    const network = await proxy();
    const ada = await connected({ url: network.url });
    answer(ada, "double", (n) => Promise.resolve(2 * n));
    answer(ada, "refuse", () => Promise.reject(new UplinkError("declined", "No, thanks")));
    assert.equal(await host.ask(ada.sessionId, "double", 21), 42);
    assert.equal((await failsWith(host.ask(ada.sessionId, "refuse"), "declined")).message, "No, thanks");
    await failsWith(host.ask(ada.sessionId, "unheard of", null, { timeout: 50 }), "timeout");
    await failsWith(host.ask("nobody", "double", 1, { timeout: 50 }), "timeout");

    const calls = [];
    answer(ada, "slow", () => new Promise((resolve) => calls.push(resolve)));
    const asking = host.ask(ada.sessionId, "slow");
    await until(() => calls.length);
    network.disconnect();
    await until(() => ada.state !== "open");
    calls[0]("given while offline");
    network.offline = false;
    assert.equal(await asking, "given while offline");
    assert.equal(calls.length, 1);
  },
);

onEachRuntime(
  "a session keeps its data, and shows handlers only its public id",
  async ({ wire, client, server }) => {
    const ada = client({ credentials: "ada" });
    assert.equal(await ada.dispatch("/visit"), 1);
    await server.restart();
    assert.equal(await ada.dispatch("/visit"), 2);
    assert.deepEqual(await ada.dispatch("/whoami/a%2Fb c"), {
      user: "ada",
      session: ada.sessionId,
      tag: "a/b c",
    });

    const socket = await wire();
    socket.send({ type: "dispatch", id: 1, action: "/whoami/x" });
    assert.ok((await socket.next("reply")).result.session);
    assert.ok(!socket.frames.join().includes(socket.guid));
  },
);

onEachRuntime("stats count connections, sessions, stores and commits", async ({ connected, host }) => {
  assert.deepEqual(await host.stats(), { connections: 0, sessions: 0, stores: 0, commits: 0 });
  await host.set("/any/a", 1);
  await host.dispatch("/ping");
  assert.deepEqual(await host.stats(), { connections: 0, sessions: 0, stores: 2, commits: 2 });
  const ada = await connected();
  const counts = async () => Object.values(await host.stats()).slice(0, 2);
  assert.deepEqual(await counts(), [1, 1]);
  ada.close();
  await becomes(counts, [0, 0]);
  await failsWith(ada.dispatch("/ping"), "closed");
});

suite({ hooks: true }).everywhere(
  "hooks pair up, with their reasons",
  async ({ connected, host, proxy, server }) => {
    const network = await proxy();
    const ada = await connected({ url: network.url, credentials: "ada" });
    const expected = ["connect ada new"];
    const hooksRan = (...more) => (expected.push(...more), becomes(() => host.get("/list"), expected));
    await hooksRan();
    await server.restart();
    await hooksRan("disconnect ada restart", "connect ada resumed");
    await host.disconnect({ user: "ada" }, { retry: true });
    await hooksRan("disconnect ada disconnected", "connect ada resumed");
    await roundTrip(ada);
    ada.close();
    await hooksRan("disconnect ada closed");

    await connected({ url: network.url, credentials: "bob" });
    await server.kill();
    network.disconnect();
    await server.start();
    await hooksRan("connect bob new", "disconnect bob restart");
  },
);
