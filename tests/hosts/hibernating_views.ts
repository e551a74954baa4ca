// The hibernation test's views.
import assert from "node:assert/strict";
import { follow, roundTrip, Scene } from "../harness/suite.ts";
import { sleep } from "../harness/wait.ts";

const game = (ada) => ({ hands: { ada, bob: ["king"] }, round: 0 });

/** The commit that wakes a hub finds it knowing neither what its views read nor what it has sent. */
export async function sleepWithViews(server, idleMs) {
  await using scene = new Scene(server);
  const { host } = scene;
  await host.set("/views/game", game(["ace"]));
  await host.dispatch("/views/log", ["set", "a", 1]);
  const sse = scene.client({ credentials: "ada", transports: ["sse"] });
  const [table, latest] = [await follow(sse, "/views/table"), await follow(sse, "/views/latest")];
  const stores = { "/views/table": null, "/views/round": null, "/any/x": null };
  const [ada, bob] = await Promise.all(
    ["ada", "bob"].map((credentials) => scene.wire({ credentials, stores })),
  );
  await Promise.all([ada, bob].map((socket) => socket.next("update")));

  await sleep(idleMs);
  assert.equal((await host.observed("wakes")).length, 1);
  for (const socket of [ada, bob]) socket.frames.length = 0;
  await host.dispatch("/set", { "/any/x": 1, "/views/game": game(["two"]) });
  assert.equal((await host.observed("wakes")).length, 2, "views: it never slept");
  await Promise.all([ada, bob].map((socket) => socket.next("update", ({ value }) => value === 1)));
  const keysByFrame = ({ frames }) =>
    frames.map((frame) => [JSON.parse(frame)].flat().flatMap(({ key }) => key ?? []).sort())
      .filter((keys) => keys.length > 0);
  assert.deepEqual([ada, bob].map(keysByFrame), [[["/any/x", "/views/table"]], [["/any/x"]]]);

  await host.set("/views/game", game(["six"]));
  await host.dispatch("/views/log", ["set", "a", 2]);
  await ada.next("update", ({ diff }) => diff);
  await roundTrip(sse);
  assert.deepEqual(table.map(({ hands }) => hands.ada), [["ace"], ["two"], ["six"]]);
  assert.deepEqual([latest.map(([{ value }]) => value), sse.saw("close")], [[1, 2], []]);
}
