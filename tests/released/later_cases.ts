// Like cases.ts, for what the first release did not have.
import assert from "node:assert/strict";
import { list } from "../../client/lists.ts";
import { audienceSuite, follower } from "../follow/audience.ts";
import { follow, roundTrip, suite } from "../harness/suite.ts";
import { becomes, until } from "../harness/wait.ts";

const { everywhere, onEachRuntime } = suite();

everywhere("a window slides, grows, shows an optimistic item and resumes", async (scene) => {
  const network = await scene.proxy();
  const ada = scene.client({ url: network.url });
  const enter = () => scene.host.dispatch("/entry", { writer: "host", n: 1 });
  for (let i = 0; i < 5; i++) await enter();
  const window = list(ada, "/entries/all", { last: 2 });
  const shown = () => window.page?.items.map(({ value }) => value.join(" "));
  await becomes(shown, ["host 4", "host 5"]);
  await window.loadMore(1);
  assert.deepEqual([shown(), window.page.more], [["host 3", "host 4", "host 5"], true]);

  network.disconnect();
  await until(() => ada.state !== "open");
  await enter();
  const optimistic = { "/entries/all": (entries) => entries.append(["ada", "hope"]) };
  const entered = ada.dispatch("/entry", { writer: "ada", n: 1 }, { optimistic });
  await becomes(shown, ["host 4", "host 5", "ada hope"]);
  network.offline = false;
  assert.equal(await entered, 1);
  await becomes(shown, ["host 5", "host 6", "ada 1"]);
});

onEachRuntime("a view shows each user their own, and follows what it read", async ({ client, host }) => {
  await host.dispatch("/set", { "/any/ada": "hers", "/any/bob": "his" });
  const clients = ["ada", "bob"].map((credentials) => client({ credentials }));
  const seen = await Promise.all(clients.map((one) => follow(one, "/views/mine")));
  await host.set("/any/ada", "changed");
  await Promise.all(clients.map(roundTrip));
  assert.deepEqual(seen, [["hers", "changed"], ["his"]]);
});

audienceSuite({}).onEachRuntime("a follower gets changes, and goes on after a crash", async (scene) => {
  const scores = follower(scene, "/score");
  await becomes(() => scores.at(-1), { home: 0, away: 0 });
  await scene.host.dispatch("/goal");
  await becomes(() => scores.at(-1).home, 1);
  await scene.server.restart();
  await scene.host.dispatch("/goal");
  await becomes(() => scores.map(({ home }) => home), [0, 1, 2]);
  assert.deepEqual(scores.errors, []);
});
