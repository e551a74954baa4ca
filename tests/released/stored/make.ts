// `deno run -A tests/released/stored/make.ts <release>` has that commit's server store some of everything on each
// runtime, kills it, and writes its databases and an export to tests/databases.
import assert from "node:assert/strict";
import { cpSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { bundle, ROOT } from "../../../scripts/bundle.ts";
import { RUNTIMES, Server } from "../../harness/servers.ts";
import { Scene } from "../../harness/suite.ts";
import { becomes, until } from "../../harness/wait.ts";
import { sourceOf } from "../source.ts";
import { clockAt, databasesOf, HOUR, HUBS, MADE_AT, MINUTE, saveData, writeExport } from "./files.ts";

/** One task at a time, so that another is queued. A retry waits 10 to 20 seconds, so past the kill. */
const LIMITS = { tasks: 1, retryMs: 20_000 };

/** Calls between hubs cross no network that could be cut, so they are lost where they arrive. */
const LOSE_CALLS = `
  import { Hub } from "./server/hub/hub.ts";
  const { call } = Hub.prototype;
  Hub.prototype.call = async function (method, args) {
    if (method !== "deliver") return await call.call(this, method, args);
    const { name } = this.context;
    if (name.endsWith("-unreached")) throw new Error("The request was lost");
    const answer = await call.call(this, method, args);
    const tookSome = /"taken":[1-9]/.test(JSON.stringify(answer));
    if (tookSome && /-(unanswered|replaced)$/.test(name)) throw new Error("The answer was lost");
    return answer;
  };`;

async function buildServer(source, runtime) {
  const [main, entry] = [join(source, "main.js"), join(source, `${runtime}.js`)];
  const app = `"./tests/released/stored/${runtime}.ts"`;
  const exports = runtime === "deno" ? `import ${app};` : `export { default, UplinkHub } from ${app};`;
  writeFileSync(main, LOSE_CALLS + exports);
  const options = { target: "esnext", external: ["cloudflare:*", "node:*"], ignoreAnnotations: true };
  writeFileSync(entry, await bundle(main, options));
  return entry;
}

async function storeLists(host) {
  const change = (...call) => host.dispatch("/list", call);
  for (const n of [1, 2, 3, 4]) await change("appended", "append", { n });
  await change("appended", "delete", "0000000000000004");
  await change("appended", "set", "0000000000000002", { n: "changed" });
  await change("named", "set", "é😀", { text: "😀".repeat(100_000) });
  await change("named", "set", "a", null);
  await change("cleared", "append", "gone");
  await change("cleared", "clear");
  await host.dispatch("/list", ["cleared", "append", "kept"], { idempotencyKey: "once" });
}

async function storeSchedule({ host, hub }) {
  const at = MADE_AT + HOUR;
  const reaches = (key, test) => until(async () => (await host.scheduled({ key })).some(test));
  await host.schedule("/note", "at", { key: "at", at });
  await host.schedule("/note", "after", { after: 2 * HOUR });
  await host.schedule("/note", "cancelled", { key: "cancelled", at });
  await host.schedule("/note", "every", { key: "every", every: 3 * HOUR });
  await host.schedule("/note", "every from", { key: "every from", every: 5 * HOUR, at });
  await host.schedule("/note", "cron", { key: "cron", cron: "0 9 * * *", timeZone: "Europe/Paris" });
  await host.schedule("/note", "timed", { key: "timed", at, hub: `${hub}-timed` });
  await host.schedule("/note", "repeated", { key: "repeated", every: 7 * HOUR, hub: `${hub}-timed` });
  await host.dispatch("/plan-bytes", { key: "bytes", at });
  await host.schedule("/work", "later task", { key: "later task", at });
  await host.schedule("/fragile", "failed action", { key: "failed action" });
  await host.schedule("/fragile", "failed run", { key: "failed run", every: 10 * HOUR, at: MADE_AT });
  await reaches("failed run", ({ error }) => error);
  for (const key of ["failed task", "retried"]) {
    await host.schedule("/work", key, { key });
    await reaches(key, ({ error }) => error);
  }
  for (const key of ["running", "queued"]) await host.schedule("/work", key, { key });
  await until(async () => (await host.get("/attempts")).length === 3);
  await reaches("queued", ({ status }) => status === "queued");
}

async function storeMessages({ server, host, hub }) {
  const other = (suffix) => new Scene(server, "ws", `${hub}-${suffix}`).host;
  const send = (suffix, what) => host.schedule("/note", what, { hub: `${hub}-${suffix}` });
  for (const suffix of ["delivered", "unanswered", "replaced"]) {
    await send(suffix, "first");
    await becomes(() => other(suffix).get("/notes"), ["first"]);
  }
  await send("unanswered", "second");
  for (const what of ["first", "second"]) await send("unreached", what);
  await other("replaced").destroy();
  await until(async () => (await host.scheduled({ status: "failed" })).some((entry) => entry.hub), MINUTE);
}

async function store(scene) {
  const { host, hub } = scene;
  await storeLists(host);
  await storeSchedule(scene);
  const query = "SELECT key FROM uplink_records WHERE hub = :hub AND key LIKE 'schedule:%'";
  const checkpointed = async () => (await host.sql(query)).length > 0;
  if (hub === "hub-logged") assert.equal(await checkpointed(), false);
  else await until(async () => (await host.dispatch("/fill", 50_000), await checkpointed()));
  assert.equal((await host.scheduled({ key: "retried" }))[0].status, "pending");
}

const [release] = Deno.args;
const source = await sourceOf(release);
cpSync(import.meta.dirname, join(source, "tests/released/stored"), { recursive: true });
symlinkSync(join(ROOT, "node_modules"), join(source, "node_modules"));

for (const runtime of RUNTIMES) {
  const entry = await buildServer(source, runtime);
  const config = { broken: true, limits: LIMITS, ...clockAt(0) };
  await using server = await new Server(runtime, config, { entry }).start();
  const scenes = HUBS.map((hub) => new Scene(server, "ws", hub));
  await Promise.all(scenes.map(storeMessages));
  await Promise.all(scenes.map(store));
  if (runtime === "deno") writeExport(release, await (await scenes[1].request("/../export")).text());
  await server.kill();
  for (const name of databasesOf(server)) {
    using database = new DatabaseSync(join(server.data, name));
    database.exec("PRAGMA wal_checkpoint(TRUNCATE)");
  }
  saveData(release, server);
}
