// During a deploy on Cloudflare, a Worker and the objects that it calls may be of different releases.
import assert from "node:assert/strict";
import { follow, listen, suite } from "../../harness/suite.ts";
import { becomes, failsWith } from "../../harness/wait.ts";

const MIXES = {
  old: "today's Worker calls an object of 0.2.0",
  new: "a Worker of 0.2.0 calls today's object",
};

for (const [age, name] of Object.entries(MIXES)) {
  const { onWorkerd } = suite({}, () => ({ entry: `tests/released/fixture/${age}_object_worker.ts` }));

  onWorkerd(name, async (scene) => {
    const { host, request } = scene;
    const client = scene.client({ transports: ["poll"] });
    const [values, events] = [await follow(client, "/any/a"), await listen(client, "/chat")];
    await host.set("/any/a", 1);
    await host.emit("/chat", "hello");
    await becomes(() => [values, events], [[null, 1], ["hello"]]);
    assert.equal(await (await request("/any/a")).json(), 1);
    assert.deepEqual(await host.dispatch("/echo", [2], { idempotencyKey: "k" }), [2]);
    await failsWith(host.dispatch("/echo", [3], { idempotencyKey: "k" }), "idempotency_conflict");
    await host.schedule("/echo", 1, { key: "later", after: 60_000 });
    assert.deepEqual((await host.scheduled()).map(({ key }) => key), ["later"]);
    assert.deepEqual([await host.retry("later"), await host.cancel("later")], [false, true]);
    assert.equal((await host.stats()).sessions, 1);
    await host.destroy();
    assert.equal(await host.get("/any/a"), null);
  });
}
