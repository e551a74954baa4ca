// Followers behind real caches, with the configs of docs/guide/audiences.md.
import assert from "node:assert/strict";
import { CacheProcess } from "../../../scripts/cache_process.ts";
import { envWith, have } from "../../harness/programs.ts";
import { follow } from "../../harness/suite.ts";
import { becomes, sleep, until } from "../../harness/wait.ts";
import { asked, audienceSuite, follower } from "../audience.ts";

const HOLD_MS = 1000;
const { onWorkerd, onDeno } = audienceSuite({ limits: { heartbeatMs: HOLD_MS } });

async function cacheFor({ server, cleanups }, name, program) {
  const cache = await CacheProcess.start(name, server.port, envWith(program));
  cleanups.push(() => cache[Symbol.asyncDispose]());
  return cache;
}

/** A hundred followers see five changes, a quiet round and a restart. */
async function playMatch(scene, { url }) {
  const crowd = Array.from({ length: 100 }, () => follower(scene, "/score", url));
  const allAt = (home) => until(() => crowd.every((values) => values.at(-1)?.home === home));
  await allAt(0);
  const [before, started] = [await asked(scene), performance.now()];
  for (let goal = 1; goal <= 5; goal++) {
    await scene.host.dispatch("/goal");
    await sleep(200);
  }
  await allAt(5);
  await sleep(HOLD_MS);
  // The end of a round costs what a change does, and a slow machine sees more of them.
  const occasions = 5 + Math.ceil((performance.now() - started) / HOLD_MS);
  const requests = await asked(scene) - before;
  assert.ok(
    requests > 0 && requests <= 3 * occasions,
    `${requests} requests for ${occasions} changes and rounds`,
  );
  assert.deepEqual(crowd.flatMap((values) => values.retries), []);

  await scene.server.restart();
  await scene.host.dispatch("/goal");
  crowd.push(follower(scene, "/score", url));
  await allAt(6);
  for (const values of crowd) {
    const homes = values.map(({ home }) => home);
    assert.deepEqual(homes, [...new Set(homes)].sort());
  }
}

if (have("varnishd")) {
  onWorkerd("Varnish makes one follower of a crowd, and passes on all else", async (scene) => {
    const cache = await cacheFor(scene, "Varnish", "varnishd");
    await playMatch(scene, cache);

    const read = (headers) => fetch(`${cache.url}/private?hub=${scene.hub}`, { headers });
    assert.equal(await (await read({ Authorization: "Bearer fan" })).json(), "secret");
    assert.equal((await (await read({})).json()).error.code, "unauthorized");
    for (const transport of ["ws", "sse", "poll"]) {
      const client = scene.client({ url: cache.url, credentials: "fan", transports: [transport] });
      const values = await follow(client, "/score");
      const home = await client.dispatch("/goal");
      await becomes(() => values.at(-1).home, home);
    }
  });
}

if (have("nginx")) {
  onDeno("nginx makes one follower of a crowd", async (scene) => {
    await playMatch(scene, await cacheFor(scene, "nginx", "nginx"));
  });
}
