// The table of hub calls.
import assert from "node:assert/strict";
import { suite } from "../harness/suite.ts";
import { failsWith } from "../harness/wait.ts";

const { onEachRuntime, onWorkerd } = suite({}, (runtime) => ({
  entry: `tests/hubs/fixture/calls_${runtime === "deno" ? "deno" : "worker"}.ts`,
}));

/** Loses the answers of the next calls. Resolves to the number of calls since it was last used. */
const lose = async ({ request }, count) => await (await request("/../lose", { body: count })).json();

onEachRuntime("a new hub call takes one row and its handler", async ({ host }) => {
  await host.set("/any/word", "seven");
  assert.equal(await host.call("lengthOf", "/any/word"), 5);
  await failsWith(host.call("lengthOf", "/nowhere"), "not_found");
});

onWorkerd("a call that the hub's release lacks may be retried, and harms no other", async ({ host }) => {
  for (const name of ["fromNextRelease", "constructor"]) {
    const error = await failsWith(host.call("stats", name), "unavailable");
    assert.ok(error.retry && error.message.includes(name), error.message);
  }
  assert.equal(await host.dispatch("/count"), 1);
});

onWorkerd("every read is repeated when its answer is lost", async (scene) => {
  const { host } = scene;
  await host.dispatch("/append", 3);
  await host.set("/any/word", "seven");
  const reads = [
    ["read", "/any/word"],
    ["readAll", ["/any/word"], {}],
    ["readList", "/items", ["count"]],
    ["scheduled", {}],
    ["stats"],
    ["names", { kind: "list", search: "", after: "" }],
    ["people", { search: "", skip: 0 }],
    ["lengthOf", "/any/word"],
  ];
  for (const read of reads) {
    const expected = await host.call(...read);
    await lose(scene, 2);
    assert.deepEqual(await host.call(...read), expected, read[0]);
  }
  await lose(scene, 100);
  assert.ok((await failsWith(host.call("readList", "/items", ["count"]), "unavailable")).retry);
  assert.equal(await lose(scene, 0), 3);
});

onWorkerd("a write whose answer is lost is not repeated, and its outcome is unknown", async (scene) => {
  await lose(scene, 1);
  await failsWith(scene.host.dispatch("/count"), "outcome_unknown");
  assert.equal(await lose(scene, 0), 1);
  assert.equal(await scene.host.get("/any/count"), 1);
});
