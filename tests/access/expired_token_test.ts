// What stops a client and takes its stores, and what does not. The server refuses the token "intruder".
import assert from "node:assert/strict";
import { follow, suite } from "../harness/suite.ts";
import { failsWith, until } from "../harness/wait.ts";

const { everywhere, onDeno } = suite();

const refusals = (client) => client.saw("error").filter(([{ code }]) => code === "unauthorized").length;

everywhere(
  "a client that wakes with an old token goes on with a new one, and loses nothing",
  async (scene) => {
    const network = await scene.proxy();
    let token = "ada";
    const ada = scene.client({ url: network.url, credentials: () => token });
    const pings = await follow(ada, "/ping");
    const { sessionId } = ada;
    for (const counter of [1, 2]) {
      const before = refusals(ada);
      token = "intruder";
      network.disconnect();
      const sent = ada.dispatch("/ping").catch((error) => error.code);
      await until(() => ada.state !== "open");
      network.offline = false;
      await until(() => refusals(ada) > before);
      token = "ada";
      assert.equal(await sent, counter);
    }
    assert.deepEqual([pings.at(-1), pings.errors, ada.sessionId], [{ counter: 2 }, [], sessionId]);
  },
);

onDeno("so does a client that is asked to renew", async (scene) => {
  let token = { id: "ada", ttl: 1000 };
  const ada = scene.client({ credentials: () => token });
  const pings = await follow(ada, "/ping");
  token = "intruder";
  await until(() => refusals(ada));
  token = "ada";
  assert.deepEqual([await ada.dispatch("/ping"), pings.errors], [1, []]);
});

onDeno("so does a client that started offline", async (scene) => {
  const network = await scene.proxy();
  network.disconnect();
  let token = "intruder";
  const ada = scene.client({ url: network.url, user: "ada", credentials: () => token });
  const sent = ada.dispatch("/ping").catch((error) => error.code);
  await until(() => ada.state === "waiting");
  network.offline = false;
  await until(() => refusals(ada));
  token = "ada";
  assert.equal(await sent, 1);
});

onDeno(
  "a refusal is final at the first attempt, on reauthenticating, and for a fixed token",
  async (scene) => {
    const first = scene.client({ credentials: () => "intruder" });
    const network = await scene.proxy();
    let token = "ada";
    const ada = await scene.connected({ url: network.url, credentials: () => token });
    network.disconnect();
    const fixed = scene.client({ url: network.url, credentials: "intruder" });
    await until(() => fixed.state === "waiting");
    network.offline = false;
    await ada.dispatch("/echo");
    token = "intruder";
    await failsWith(ada.reauthenticate(), "unauthorized");
    await until(() => [first, ada, fixed].every(({ state }) => state === "closed"));
    assert.deepEqual([first, ada, fixed].map(refusals), [1, 1, 1]);
  },
);

onDeno("a client that stops for what could be retried keeps its stores", async (scene) => {
  const [ada, bob] = ["ada", "bob"].map((credentials) => scene.client({ credentials, reconnect: false }));
  for (const client of [ada, bob]) await follow(client, "/ping");
  await scene.host.disconnect({ user: "bob" });
  await scene.server.process.stop("SIGTERM");
  await until(() => ada.state === "closed" && bob.state === "closed");
  await scene.server.start();
  assert.deepEqual([ada, bob].map((client) => [client.saw("close").at(-1)[0].code, client.get("/ping")]), [
    ["unavailable", { counter: 0 }],
    ["disconnected", undefined],
  ]);
});
