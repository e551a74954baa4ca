// Each released client works with today's server, today's client with each released server, and an upgrade loses nothing.
import assert from "node:assert/strict";
import { presence } from "../../../client/presence.ts";
import { RUNTIMES, Server, TRANSPORTS } from "../../harness/servers.ts";
import { follow, listen, roundTrip, Scene } from "../../harness/suite.ts";
import { becomes, failsWith, until } from "../../harness/wait.ts";
import { borrowTests } from "../borrow.ts";
import { RELEASES } from "../releases.ts";

const CHOSEN = {
  "stores/stores_test.ts": [
    "a subscriber gets the initial value",
    "the last unsubscribe ends",
    "a commit is applied whole",
    "values are frozen",
  ],
  "released/cases.ts": ["text that grows", "close() ends", "keys that move"],
  "events/events_test.ts": [
    "events go to all listeners",
    "binary arrives as Uint8Array",
  ],
  "connection/recovery_long_test.ts": ["a session resumes: patches", "an action whose reply was lost"],
  "access/access_test.ts": ["guards hold for subscribe", "a member who is removed"],
  "presence/presence_test.ts": ["presence is guarded like a store"],
  "client/optional_parts_test.ts": [
    "an optimistic change shows at once",
    "preloaded stores are there at once",
    "a store is a Svelte store",
    "stored actions run once on the next page",
  ],
};

/** What the first release did not have. */
const ADDED = {
  "cb4b6e8": {},
  "7fb5c6c": { "released/later_cases.ts": ["a window", "a view", "a follower"] },
};

for (const release of RELEASES) {
  for (const side of ["client", "server"]) await borrowTests(release, side, { ...CHOSEN, ...ADDED[release] });
}

/** The last two differ only in case, and neither can stand in a file's name as it is. */
const HUBS = ["default", "hub-plain", "hub-Zoë's room.1", "hub-zoë's room.1"];

/** Leaves a hub with stores, a session's data, a key's receipt, an unanswered action and missed events. */
async function useBeforeUpgrade(scene, released) {
  const { hub, host, transport } = scene;
  const network = await scene.proxy();
  const options = { url: network.url, credentials: "ada" };
  const ada = new released.Uplink({ ...options, hub, transports: [transport], reconnect: () => 25 });
  scene.cleanups.push(() => ada.close());
  const bob = scene.client({ credentials: "bob" });
  const [gaps, opens] = [[], []];
  ada.on("gap", () => gaps.push("ada"));
  bob.on("gap", () => gaps.push("bob"));
  ada.on("open", (_, recovered) => opens.push(recovered));

  const document = { z: hub, a: ["é😀", null], text: "x".repeat(200_000) };
  await host.set("/any/document", document);
  const lists = [await follow(ada, "/list"), await follow(bob, "/list")];
  const heard = [await listen(ada, "/chat"), await listen(bob, "/chat")];
  released.presence(ada, "/here").set("old");
  let members = [];
  presence(bob, "/here").subscribe((all) => members = all.map(({ user, value }) => `${user} ${value}`));
  await becomes(() => members, ["ada old"]);
  assert.equal(await ada.dispatch("/visit"), 1);
  assert.equal(await bob.dispatch("/append", "keyed", { idempotencyKey: "once" }), 1);
  const sessions = [ada.sessionId, bob.sessionId];

  network.stall(["server"], network.downlinks);
  const unanswered = ada.dispatch("/append", "unanswered");
  await becomes(() => host.get("/list"), ["keyed", "unanswered"]);
  network.disconnect();
  await until(() => ada.state !== "open");
  await host.emit("/chat", "before");
  const unsent = ada.dispatch("/append", "unsent");

  return async function checkAfterUpgrade() {
    await host.emit("/chat", "after");
    network.offline = false;
    assert.deepEqual([await unanswered, await unsent, await ada.dispatch("/visit")], [2, 3, 2]);
    assert.equal(await bob.dispatch("/append", "keyed", { idempotencyKey: "once" }), 1);
    await Promise.all([ada, bob].map(roundTrip));
    for (const list of lists) assert.deepEqual(list.at(-1), ["keyed", "unanswered", "unsent"]);
    for (const events of heard) assert.deepEqual(events, ["before", "after"]);
    assert.equal(JSON.stringify(await bob.fetch("/any/document")), JSON.stringify(document));
    await failsWith(bob.fetch("/secret"), "forbidden");
    released.presence(ada, "/here").set("new");
    await becomes(() => members, ["ada new"]);
    assert.deepEqual([[ada.sessionId, bob.sessionId], gaps, opens], [sessions, [], [false, true]]);
    assert.deepEqual(bob.saw("restart"), [["today"]]);
  };
}

for (const release of RELEASES) {
  for (const runtime of RUNTIMES) {
    Deno.test(`today's server takes over the data and live clients of ${release} [${runtime}]`, async () => {
      const released = await import(`../built/${release}/client.js`);
      await using server = await Server.released(release, runtime, { version: "released" }).start();
      await using stack = new AsyncDisposableStack();
      const scenes = HUBS.map((hub, i) =>
        stack.use(new Scene(server, TRANSPORTS[i % TRANSPORTS.length], hub))
      );
      await scenes[0].play(async () => {
        const checks = await Promise.all(scenes.map((scene) => useBeforeUpgrade(scene, released)));
        await server.upgrade({ version: "today" });
        await Promise.all(checks.map((check) => check()));
      });
    });
  }
}
