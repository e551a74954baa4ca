// The rules of CDNs that `follow` must agree with.
import assert from "node:assert/strict";
import { Platform, URL_OF_APP } from "./platform/platform.ts";

Deno.test("a held reply comes within 15 s, is fresh on arrival, and is not to be served on errors", async () => {
  const platform = await Platform.start();
  const { clock } = platform;
  let [after, longest] = ["", 0];
  for (let i = 0; i < 4; i++) {
    const asked = clock.now;
    const request = new Request(`${URL_OF_APP}/_follow/notes?hub=hub-1&after=${after}`);
    const response = await clock.finish(platform.fetch(request));
    const age = (clock.now - asked) / 1000;
    const [, maxAge] = /^public, max-age=(\d+), stale-if-error=0$/.exec(
      response.headers.get("Cache-Control"),
    );
    assert.ok(maxAge - age > 0.4 && maxAge - age < 1.6, `${maxAge} at the age of ${age}`);
    longest = Math.max(longest, age);
    after = (await response.json()).next;
  }
  assert.ok(longest > 10 && longest < 14, `${longest}`);
});

Deno.test("a browser that was told to keep replies for hours starts a new follower at the present", async () => {
  const platform = await Platform.start();
  const { clock } = platform;
  const kept = new Map();
  const { follow } = await platform.page("today", async (request) => {
    if (!kept.has(request.url)) kept.set(request.url, await (await platform.fetch(request)).text());
    return new Response(kept.get(request.url));
  });
  const firstValue = async () => {
    const values = [];
    const stop = follow({ url: URL_OF_APP, hub: "hub-1" }, "/notes", (value) => values.push(value));
    await clock.until(() => values.length > 0).finally(stop);
    return values[0];
  };
  assert.deepEqual(await firstValue(), []);
  await clock.finish(platform.hub().dispatch("/note", "since"));
  await clock.pass(10_000);
  assert.deepEqual(await firstValue(), ["since"]);
});
