// The limits and prices of a real Durable Object.
import assert from "node:assert/strict";
import { presence } from "../../../client/presence.ts";
import { suite } from "../../harness/suite.ts";
import { until } from "../../harness/wait.ts";

const { onWorkerd } = suite({}, () => ({ entry: "tests/hosts/fixture/crowd_worker.ts" }));

const ask = async ({ request }, path) => (await request(`/..${path}`)).json();

onWorkerd("more pending handshakes than an object has timers do not stop it", async (scene) => {
  assert.deepEqual(await ask(scene, "/pile"), [10_200, 1]);
});

onWorkerd("batches still end when the app has used up the timers", async (scene) => {
  const ada = await scene.connected();
  assert.ok(await ask(scene, "/object/useUpTimers") > 9000);
  assert.deepEqual([await ada.dispatch("/count"), await ada.dispatch("/count")], [1, 2]);
});

onWorkerd("an idle hub sleeps for 15 minutes, unless something waits on a silent client", async (scene) => {
  const alarmAt = async (hub) =>
    Date.now() + await (await fetch(`${scene.server.origin}/object/alarmIn?hub=${hub}`)).json();
  const began = Date.now();
  const ada = scene.client();
  await ada.dispatch("/count");
  assert.ok(await alarmAt(scene.hub) >= began + 15 * 60_000 - 50);

  presence(ada, "/here").set(1);
  await until(async () => await alarmAt(scene.hub) < Date.now() + 41_000);
  const hub = `${scene.hub}-expiring`;
  await scene.client({ hub, credentials: { id: "ada", expiresAt: began + 300_000 } }).dispatch("/count");
  assert.ok(await alarmAt(hub) <= began + 271_000);
});
