// Views with readers that have fallen behind.
import assert from "node:assert/strict";
import { follow, roundTrip, suite } from "../../harness/suite.ts";

const { onEachRuntime } = suite();

onEachRuntime("slow readers of a view that is shared by turns make no other miss a change", async (scene) => {
  const { host, wire, client } = scene;
  const deal = (round, card) => host.set("/views/game", { round, hands: { bob: [card] } });
  await deal(1, "ace");
  const stores = { "/views/showdown": null, "/views/mine": null };
  for (let i = 0; i < 5; i++) await (await wire({ protocol: 1, credentials: "ada", stores })).next("update");
  const bob = client({ credentials: "bob" });
  await follow(bob, "/views/showdown");
  // This fills the windows of the five, who never say that they have read it.
  await host.dispatch("/fill", ["/any/ada", 1_100_000]);

  for (const [round, card] of [[0, "two"], [1, "six"], [1, "ten"], [1, "king"], [0, "queen"], [1, "jack"]]) {
    await deal(round, card);
    await roundTrip(bob);
    assert.deepEqual(bob.get("/views/showdown"), round ? { bob: [card] } : [card]);
  }
});
