// All that waits for a hub to hibernate is here, so that the waits overlap.
import assert from "node:assert/strict";
import { answer } from "../../../client/answers.ts";
import { presence } from "../../../client/presence.ts";
import { mockModel } from "../../background/mock_model.ts";
import { listsEntry, nth, open } from "../../harness/lists.ts";
import { Server } from "../../harness/servers.ts";
import { sideBySide } from "../../harness/side_by_side.ts";
import { follow, listen, Scene } from "../../harness/suite.ts";
import { becomes, sleep, until } from "../../harness/wait.ts";
import { sleepWithViews } from "../hibernating_views.ts";

/** workerd drops an idle object's memory after ten seconds. Nothing says so but the next construction. */
const IDLE_MS = 13_000;
/** For a hub that falls idle while workerd is still busy with the others, and so is dropped late. */
const BUSY_MS = 6000;

/** Each is the first thing that happens to a hub of its own after it has gone to sleep. */
const WAYS_IN = {
  message: ({ ws }) => ws.dispatch("/echo"),
  send: ({ sse }) => sse.dispatch("/echo"),
  fetch: ({ scene }) => scene.connected(),
  request: ({ scene }) => scene.request("/ping").then((response) => response.json()),
  host: ({ scene, sse }) => scene.host.ask(sse.sessionId, "there?"),
  close({ scene, network }) {
    network.disconnect();
    return until(async () => await wakes(scene) === 2).then(() =>
      until(async () => (await scene.host.get("/list")).includes("disconnect eve network"))
    );
  },
  // One user runs out after 40 s, so the alarm to renew it rings after 20.
  alarm: ({ renewals }) => until(() => renewals.length > 1),
};

const wakes = async (scene) => (await scene.host.observed("wakes")).length;

async function sleepAndWake(server, way) {
  await using scene = new Scene(server);
  await scene.host.set("/members", ["ada"]);
  const network = await scene.proxy();
  const [ws, sse] = ["ws", "sse"].map((name) => scene.client({ credentials: "ada", transports: [name] }));
  await scene.connected({ url: network.url, credentials: "eve" });
  const renewals = [];
  if (way === "alarm") {
    await scene.connected({ credentials: () => (renewals.push(1), { id: "bob", ttl: 40_000 }) });
  }
  answer(sse, "there?", () => true);
  const secrets = await Promise.all([ws, sse].map((client) => follow(client, "/secret")));
  const heard = await Promise.all([ws, sse].map((client) => listen(client, "/chat")));
  const sizes = [];
  presence(ws, "/here").set("ws");
  presence(sse, "/here").set("sse");
  await becomes(() => presence(ws, "/here").members.length, 2);
  presence(ws, "/here").subscribe((members) => sizes.push(members.length));
  // Far more than a socket's attachment could hold.
  for (let i = 0; i < 900; i++) ws.subscribeTo(`/any/${"k".repeat(50)}${i}`, () => {});
  const last = await follow(ws, "/any/last");

  await sleep(IDLE_MS);
  assert.equal(await wakes(scene), 1, `${way}: heartbeats woke it`);
  await WAYS_IN[way]({ scene, ws, sse, network, renewals });
  assert.equal(await wakes(scene), 2, `${way}: it never slept`);

  await scene.host.emit("/chat", "awake");
  await scene.host.set("/any/last", 1);
  await scene.host.set("/members", []);
  presence(sse, "/here").set("moved");
  await becomes(() => [heard, last, secrets.map(({ errors }) => errors)], [
    [["awake"], ["awake"]],
    [null, 1],
    [["forbidden"], ["forbidden"]],
  ]);
  await becomes(() => presence(ws, "/here").members.map(({ value }) => value).sort(), ["moved", "ws"]);
  assert.deepEqual(sizes, [2, 2]);
  for (const client of [ws, sse]) assert.deepEqual([client.saw("close"), client.saw("restart")], [[], []]);
}

/** A member too far behind to be restored is closed on waking, and must not stay on the others' lists. */
async function loseMember(server) {
  await using scene = new Scene(server);
  const here = presence(scene.client(), "/here");
  here.subscribe(() => {});
  const deaf = await scene.wire({ protocol: 1, events: ["/chat"] });
  deaf.send({ type: "join", key: "/here", value: 1 });
  await becomes(() => here.members.length, 1);
  for (const n of [1, 2]) await scene.host.dispatch("/shout", [n, 1_100_000]);
  await sleep(IDLE_MS);
  await scene.host.stats();
  assert.equal(await wakes(scene), 2);
  await becomes(() => [here.members.length, deaf.closed], [0, true]);
}

const test = sideBySide();

test("an idle hub hibernates with its clients attached, and every way in wakes it [workerd]", async () => {
  await using server = await new Server("workerd", { hooks: true, limits: { heartbeatMs: 2000 } }).start();
  await Promise.all([
    loseMember(server),
    sleepWithViews(server, IDLE_MS + BUSY_MS),
    ...Object.keys(WAYS_IN).map((way) => sleepAndWake(server, way)),
  ]);
});

test("windows go on after their hub has hibernated [workerd]", async () => {
  await using server = await new Server("workerd", {}, listsEntry("workerd")).start();
  const wakeBy = async (steps, expected) => {
    await using scene = new Scene(server);
    await scene.host.dispatch("/do", [..."abcd"].map((text) => ["append", { text: text.repeat(200) }]));
    const client = scene.client();
    const window = await open(client, "/items", { last: 2 });
    const ends = () => [window.values().map(({ text }) => text.at(-1)).join(""), window.page.more];
    await sleep(IDLE_MS);
    if (steps) await client.dispatch("/do", steps);
    else await window.loadMore(1);
    assert.equal((await scene.host.observed("wakes")).length, 2, "it never slept");
    assert.deepEqual(ends(), expected);
    await client.dispatch("/do", [["append", { text: "z" }]]);
    assert.deepEqual([ends(), client.saw("close")], [[expected[0].slice(1) + "z", true], []]);
  };
  await Promise.all([
    wakeBy([["append", { text: "e" }]], ["de", true]),
    wakeBy([["type", nth(3), "!"]], ["!d", true]),
    wakeBy([["delete", nth(4)]], ["bc", true]),
    wakeBy([["delete", nth(1)], ["delete", nth(2)]], ["cd", false]),
    wakeBy(undefined, ["bcd", true]),
  ]);
});

test("a running task keeps its object and delays no entry, and an idle schedule hibernates [workerd]", async () => {
  await using server = await new Server("workerd", {}, { entry: "tests/background/fixture/worker.ts" })
    .start();
  await using model = mockModel();
  const [busy, idle] = [new Scene(server), new Scene(server)];
  const notes = async ({ host }) => (await host.get("/notes")).map(({ what }) => what);
  await busy.host.schedule("/once", model.url("/hang"));
  await busy.host.schedule("/call", model.url("/ping"), { after: 500 });
  await idle.host.schedule("/note", "woken", { after: 14_000 });
  await until(() => model.requests.length === 2);
  await sleep(IDLE_MS);
  await becomes(() => wakes(idle), 2);
  await becomes(() => notes(idle), ["woken"]);
  model.allowed = 1;
  await becomes(() => notes(busy), ["attempt 1"]);
  assert.equal(await wakes(busy), 1);
});
