import assert from "node:assert/strict";
import { presence } from "../../client/presence.ts";
import { roundTrip, suite } from "../harness/suite.ts";
import { becomes, sleep, until } from "../harness/wait.ts";

const { everywhere, onEachRuntime, onDeno } = suite();

/** The growing list of what a client has shown, each as `user:value` pairs. */
function watch(client, key = "/here") {
  const shown = Object.defineProperty([], "errors", { value: [] });
  presence(client, key).subscribe(
    (members) =>
      shown.push(members.map(({ user, value }) => `${user}:${value.name ?? value}`).sort().join(" ")),
    (error) => shown.errors.push(error.code),
  );
  return shown;
}

everywhere(
  "members come, change and go, named by the server, and no row is written",
  async ({ connected, host }) => {
    const [ada, bob, watcher] = await Promise.all(
      ["ada", "bob", undefined].map((credentials) => connected({ credentials })),
    );
    const { commits } = await host.stats();
    const shown = watch(watcher);
    presence(ada, "/here").set(1);
    presence(bob, "/here").set({ name: 2, user: "ada" });
    await becomes(() => shown.at(-1), "ada:1 bob:2");
    assert.equal(
      presence(watcher, "/here").members.find(({ user }) => user === "ada").session,
      ada.sessionId,
    );
    presence(ada, "/here").set(3);
    presence(bob, "/here").set(undefined);
    await becomes(() => shown.at(-1), "ada:3");
    assert.equal((await host.stats()).commits, commits);
    ada.close();
    await becomes(() => shown.at(-1), "");
  },
);

everywhere("presence is guarded like a store, and its values are checked", async ({ client, host }) => {
  await host.set("/members", ["ada", "bob"]);
  const [ada, bob, eve] = ["ada", "bob", "eve"].map((credentials) => client({ credentials }));
  const [adas, bobs, eves] = [ada, bob, eve].map((one) => watch(one, "/backstage"));
  for (const one of [ada, bob, eve]) presence(one, "/backstage").set({ name: "in" });
  await becomes(() => [adas.at(-1), bobs.at(-1), eves, eves.errors], [
    "ada:in bob:in",
    "ada:in bob:in",
    [""],
    ["forbidden"],
  ]);
  for (const [i, name] of [1, "x".repeat(2000)].entries()) {
    presence(ada, "/backstage").set({ name });
    await becomes(() => ada.saw("error")[i]?.[0].code, ["invalid", "too_large"][i]);
  }
  await host.set("/members", ["ada"]);
  await becomes(() => [adas.at(-1), bobs.at(-1), bobs.errors], ["ada:in", "", ["forbidden"]]);
});

onEachRuntime("a flood of changes is coalesced", async ({ wire, connected }) => {
  const shown = watch(await connected());
  const mover = await wire();
  for (let value = 1; value <= 1000; value++) mover.send({ type: "join", key: "/here", value });
  await becomes(() => shown.at(-1), "null:1000");
  assert.ok(shown.length < 100, `${shown.length}`);
});

everywhere("nobody flickers through a reconnect or a restart", async ({ client, proxy, server }) => {
  const network = await proxy();
  const [ada, bob] = [client({ credentials: "ada", url: network.url }), client({ credentials: "bob" })];
  for (const one of [ada, bob]) presence(one, "/here").set(1);
  await until(() => [ada, bob].every((one) => presence(one, "/here").members.length === 2));
  const shown = [watch(ada), watch(bob)];
  network.disconnect();
  await until(() => ada.state !== "open");
  network.offline = false;
  await roundTrip(ada);
  // Bob is back first, and is sent a list without Ada.
  await server.kill();
  network.disconnect();
  await server.start();
  presence(bob, "/here").set(2);
  await becomes(() => shown[1].at(-1), "ada:1 bob:2");
  network.offline = false;
  await becomes(() => shown, Array(2).fill(["ada:1 bob:1", "ada:1 bob:2"]));
});

onEachRuntime("the refusal of an old join does not end a new one", async ({ connected, proxy, host }) => {
  const network = await proxy();
  const ada = await connected({ credentials: "ada", url: network.url });
  const room = presence(ada, "/backstage");
  const resume = network.stall(["server"]);
  // The server has dealt with all that came before this action once its effect shows.
  const reached = async (step) => {
    await sleep(0);
    ada.dispatch("/set", { "/any/step": step });
    await becomes(() => host.get("/any/step"), step);
  };
  room.set({ name: "early" });
  await reached(1);
  room.set(undefined);
  await reached(2);
  await host.set("/members", ["ada"]);
  const shown = watch(ada, "/backstage");
  room.set({ name: "admitted" });
  await reached(3);
  resume();
  await becomes(() => [shown.at(-1), shown.errors, ada.saw("error")], ["ada:admitted", [], []]);
});

onEachRuntime("a client that becomes another user shows nobody from before", async ({ client, host }) => {
  await host.set("/members", ["ada", "bob"]);
  let user = "ada";
  const changing = client({ credentials: () => user });
  const shown = watch(changing, "/backstage");
  presence(client({ credentials: "bob" }), "/backstage").set({ name: "in" });
  await becomes(() => shown.at(-1), "bob:in");
  user = "eve";
  await changing.reauthenticate();
  assert.equal(shown.at(-1), "");
  await becomes(() => shown.errors, ["forbidden"]);
});

onDeno("a subscriber hears why the client stopped", async ({ client }) => {
  const intruder = client({ credentials: "intruder" });
  const before = watch(intruder);
  await becomes(() => before.errors, ["unauthorized"]);
  const after = watch(intruder);
  await becomes(() => after.errors, ["unauthorized"]);
});

const brief = suite({ limits: { leaseMs: 1500, heartbeatMs: 300, lingerMs: 100, subscriptions: 1 } });

brief.everywhere("a member that vanishes leaves", async ({ client, proxy }) => {
  const [cut, silent] = [await proxy(), await proxy()];
  const shown = watch(client());
  for (const [credentials, { url }] of Object.entries({ cut, silent })) {
    presence(client({ credentials, url }), "/here").set(1);
  }
  await becomes(() => shown.at(-1), "cut:1 silent:1");
  cut.disconnect();
  silent.offline = true;
  silent.stall();
  await becomes(() => shown.at(-1), "");
}, { together: true });

brief.onDeno("what is released in the same turn leaves room for a presence, and back", async (scene) => {
  await scene.host.set("/members", ["ada"]);
  const ada = await scene.connected({ credentials: "ada" });
  const stop = ada.subscribeTo("/ping", () => {});
  await roundTrip(ada);
  const [here, backstage] = [presence(ada, "/here"), presence(ada, "/backstage")];
  here.set(1);
  stop();
  await until(() => here.members.length);
  backstage.set({ name: "in" });
  here.set(undefined);
  await until(() => backstage.members.length);
  ada.subscribeTo("/list", () => {});
  backstage.set(undefined);
  await until(() => ada.get("/list"));
  assert.deepEqual(ada.saw("error"), []);
});
