// A store's `version` and `migrate`, through real deploys on both runtimes.
import assert from "node:assert/strict";
import { follow, suite } from "../harness/suite.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";

const { onEachRuntime } = suite({}, (runtime) => ({ entry: `tests/app/fixture/${runtime}.ts` }));

async function deployOver({ server, host }, values, config) {
  if (server.config.shape > 1) await server.restart({ shape: 1, broken: false });
  for (const [id, value] of Object.entries(values)) await host.set(`/tags/${id}`, value);
  if (config) await server.restart(config);
}

onEachRuntime("nobody sees an older shape, whoever is the first to read", async (scene) => {
  const { host, server } = scene;
  const ids = "open subscriber get host read push abort prepared middleware guard untouched".split(" ");
  await deployOver(scene, Object.fromEntries(ids.map((id) => [id, `${id},b`])));
  const client = scene.client();
  const shown = await follow(client, "/tags/open");
  const tag = (await scene.request("/tags/get")).headers.get("ETag");

  await server.restart({ shape: 2 });
  await becomes(() => shown, ["open,b", ["open", "b"]]);
  assert.deepEqual(await follow(client, "/tags/subscriber"), [["subscriber", "b"]]);
  const response = await scene.request("/tags/get", { headers: { "If-None-Match": tag } });
  assert.deepEqual(await response.json(), ["get", "b"]);
  assert.deepEqual(await host.get("/tags/host"), ["host", "b"]);
  assert.deepEqual(await client.dispatch("/read/read"), ["read", "b"]);
  assert.deepEqual(await client.dispatch("/push/push", "c"), ["push", "b", "c"]);
  assert.equal((await failsWith(client.dispatch("/abort/abort"), "aborted")).message, '["abort","b"]');
  assert.deepEqual(await host.get("/tags/abort"), ["abort", "b"]);
  assert.deepEqual(await client.dispatch("/prepared/prepared"), ["prepared", "b"]);
  assert.deepEqual(await client.dispatch("/middleware"), ["middleware", "b"]);
  assert.deepEqual(await follow(client, "/guarded"), ["in"]);
  assert.deepEqual(await host.get("/tags/never-written"), []);
  await host.set("/tags/new", ["new"]);
  const migrated = (await host.seen("migrations")).map(([old]) => old.split(",")[0]);
  assert.deepEqual(migrated, ids.slice(0, -1), "once each, and only what was read");

  await server.restart({ shape: 3 });
  await becomes(() => shown.at(-1), { tags: ["open", "b"] });
  for (const id of ["untouched", "push", "new"]) await host.get(`/tags/${id}`);
  assert.deepEqual((await host.seen("migrations")).slice(-3), [
    ["untouched,b", 1],
    [["push", "b", "c"], 2],
    [["new"], 2],
  ]);
});

onEachRuntime("a migration that fails names the key, and loses nothing", async (scene) => {
  const { host, server } = scene;
  const bad = ["throws", "invalid", "forgets"];
  await deployOver(scene, Object.fromEntries([...bad, "fine"].map((id) => [id, id])), {
    shape: 2,
    broken: true,
  });
  const client = scene.client();
  for (const id of bad) {
    assert.deepEqual((await follow(client, `/tags/${id}`)).errors, ["bad_definition"]);
    for (const attempt of [() => client.dispatch(`/push/${id}`, "x"), () => client.fetch(`/tags/${id}`)]) {
      assert.match((await failsWith(attempt, "bad_definition")).message, new RegExp(`"/tags/${id}"`));
    }
  }
  assert.deepEqual(await client.dispatch("/read/fine"), ["fine"]);
  assert.ok((await host.seen("errors")).some(({ text }) => /\/tags\/throws.*A slip in migrate/.test(text)));

  await server.restart({ broken: false });
  for (const id of bad) assert.deepEqual(await host.get(`/tags/${id}`), [id]);
});

onEachRuntime("after a rollback a newer value is refused, and left whole", async (scene) => {
  const { host, server } = scene;
  await deployOver(scene, { newer: "a,b", older: "c,d" }, { shape: 2 });
  const client = scene.client();
  const shown = await follow(client, "/tags/newer");

  await server.restart({ shape: 1 });
  await until(() => shown.errors.length);
  assert.deepEqual([shown.errors, shown], [["unsupported_format"], [["a", "b"]]]);
  for (
    const attempt of [
      () => client.fetch("/tags/newer"),
      () => client.dispatch("/read/newer"),
      () => client.dispatch("/delete/newer"),
      () => host.set("/tags/newer", "overwritten"),
    ]
  ) assert.match((await failsWith(attempt, "unsupported_format")).message, /"\/tags\/newer"/);
  assert.equal(await client.dispatch("/read/older"), "c,d");

  await server.restart({ shape: 2 });
  assert.deepEqual(await host.get("/tags/newer"), ["a", "b"]);
});
