// Wrong options, and actions that decline to wait offline.
import assert from "node:assert/strict";
import { Uplink } from "../../../client.ts";
import { persistOutbox } from "../../../client/persist.ts";
import { roundTrip, suite } from "../../harness/suite.ts";
import { becomes, failsWith, until } from "../../harness/wait.ts";

const { everywhere, onDeno } = suite();
const NOW_OR_NEVER = { waitOffline: false };

Deno.test("a client with a wrong option is refused as it is made, by that option's name", () => {
  const wrong = {
    url: [5, null, undefined],
    hub: [null, {}, NaN],
    user: [7, { id: "ada" }],
    transports: ["ws", { ws: true }],
    request: ["include"],
    connectTimeout: [NaN, "5000"],
    reconnect: [true, 500, NaN],
    maxPending: [NaN, "10"],
    plugins: [{}, () => {}],
  };
  for (const [name, values] of Object.entries(wrong)) {
    for (const value of values) {
      const expected = { code: "bad_request", message: new RegExp(`"${name}"`) };
      assert.throws(() => new Uplink({ url: "http://127.0.0.1/", [name]: value }), expected);
    }
  }
  const uncalled = { url: "http://127.0.0.1/", plugins: [persistOutbox] };
  assert.throws(() => new Uplink(uncalled), { code: "bad_request", message: /"plugin"/ });
  assert.throws(() => persistOutbox({ maxAge: -1 }), { code: "bad_request" });
  assert.throws(() => new Uplink("http://127.0.0.1/"), { code: "bad_request" });
});

onDeno("a dispatch with a wrong option reaches neither a plugin nor the server", async ({ client, host }) => {
  const seen = [];
  const dispatch = (next) => (...call) => (seen.push(call[1]), next(...call));
  const ada = client({ plugins: [{ dispatch }], connectTimeout: Infinity });
  const wrong = [5000, null, [], { signal: true }, { idempotencyKey: 1 }, { waitOffline: "no" }, {
    optimistic: "/list",
  }];
  wrong.push({ signal: new AbortController() });
  for (const timeout of [NaN, null, "5000"]) wrong.push({ timeout });
  for (const options of wrong) await failsWith(ada.dispatch("/append", "wrong", options), "bad_request");
  await ada.dispatch("/append", "right", { timeout: Infinity, signal: null, optimistic: "" });
  assert.deepEqual([seen, await host.get("/list")], [["right"], ["right"]]);
});

everywhere("an action that declines to wait offline never runs later", async ({ client, host, proxy }) => {
  const network = await proxy();
  const ada = client({ url: network.url });
  let shown;
  ada.subscribeTo("/list", (list) => shown = list);
  // The first connection is worth waiting for.
  await ada.dispatch("/append", "online", NOW_OR_NEVER);

  network.disconnect();
  await until(() => ada.saw("close").length > 0);
  const patient = ada.dispatch("/append", "patient");
  const optimistic = { "/list": (list) => list.push("now") };
  const duringAttempt = new Promise((resolve) =>
    ada.once("connecting", () => resolve(ada.dispatch("/append", "now", { ...NOW_OR_NEVER, optimistic })))
  );
  await failsWith(duringAttempt, "offline");
  const betweenAttempts = new Promise((resolve) =>
    ada.once("waiting", () => resolve(ada.dispatch("/append", "now", { ...NOW_OR_NEVER, optimistic })))
  );
  assert.equal((await failsWith(betweenAttempts, "offline")).retry, true);
  assert.deepEqual(shown, ["online"]);

  network.offline = false;
  await patient;
  assert.deepEqual(await host.get("/list"), ["online", "patient"]);
});

onDeno("such an action is not sent again if its connection is lost", async ({ connected, host, proxy }) => {
  const network = await proxy();
  const ada = await connected({ url: network.url });
  network.stall(["server"]);
  const ran = ada.dispatch("/append", "arrived", NOW_OR_NEVER);
  await becomes(() => host.get("/list"), ["arrived"]);
  network.cut();
  assert.equal((await failsWith(ran, "outcome_unknown")).details, "offline");

  await roundTrip(ada);
  network.stall();
  const lost = ada.dispatch("/append", "lost", NOW_OR_NEVER);
  network.cut();
  await failsWith(lost, "outcome_unknown");
  await ada.dispatch("/append", "next");
  assert.deepEqual(await host.get("/list"), ["arrived", "next"]);
});
