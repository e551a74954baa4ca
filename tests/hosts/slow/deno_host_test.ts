// One database for all the hubs: its alarms, its backup, and the way there from format 1.
import assert from "node:assert/strict";
import { copyFileSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { gunzipSync } from "node:zlib";
import { ROOT } from "../../../scripts/bundle.ts";
import { Child, run } from "../../../scripts/processes.ts";
import { envWith, have } from "../../harness/programs.ts";
import { Server } from "../../harness/servers.ts";
import { Scene } from "../../harness/suite.ts";
import { becomes, until } from "../../harness/wait.ts";

const FORMAT_1 = gunzipSync(readFileSync(`${ROOT}tests/databases/format_1.sqlite.gz`));
const withSqlite = have("sqlite3");

Deno.test("a hub that nobody visits after a crash still expires, and no other is opened [deno]", async () => {
  const limits = { sessionMs: 1000, retentionMs: 200, leaseMs: 1500, heartbeatMs: 200 };
  await using server = await new Server("deno", { limits }).start();
  await using room = new Scene(server);
  await using done = new Scene(server);
  const alarm = async ({ host }) =>
    (await host.sql("SELECT alarm FROM uplink_hubs WHERE hub = :hub"))[0].alarm;
  await done.host.dispatch("/ping");
  await becomes(() => alarm(done), null);
  // Opening it would now be an error.
  await done.host.sql("UPDATE uplink_meta SET format = 99 WHERE hub = :hub");
  await room.client({ reconnect: false }).dispatch("/shout", [1, 100_000]);
  await server.restart();
  // It held only a session and events, so nothing of it is left.
  await becomes(() => room.host.sql("SELECT hub FROM uplink_hubs WHERE hub = :hub"), []);
  assert.deepEqual([await room.host.observed("errors"), await done.host.observed("errors")], [[], []]);
});

if (withSqlite) {
  Deno.test("the manual's backup fails no write, and restores to one moment [deno]", async () => {
    await using server = await new Server("deno").start();
    const scenes = [1, 2, 3].map(() => new Scene(server));
    const [, command] = /```sh\n(sqlite3 .*VACUUM INTO.*)\n/.exec(
      readFileSync(`${ROOT}docs/deployment.md`, "utf8"),
    );
    let writing = true;
    const counts = scenes.map(() => 0);
    const writers = scenes.map(async ({ host }, i) => {
      while (writing) counts[i] = await host.dispatch("/entry", { writer: "w", n: 1 });
    });
    await until(() => counts.every((count) => count > 20));
    let before;
    for (let i = 0; i < 10; i++) {
      before = [...counts];
      await run(["sh", "-c", `rm -f backup*.sqlite; ${command}`], {
        cwd: server.folder,
        env: envWith("sqlite3"),
      });
    }
    writing = false;
    await Promise.all(writers);
    await server.kill();
    for (const name of readdirSync(server.data)) await Deno.remove(`${server.data}/${name}`);
    const backup = readdirSync(server.folder).find((name) => name.startsWith("backup"));
    copyFileSync(`${server.folder}/${backup}`, `${server.data}/uplink.sqlite`);
    await server.start();
    for (const [i, { host }] of scenes.entries()) {
      const [left, right] = [await host.get("/ledger/left"), await host.get("/ledger/right")];
      assert.ok(left.w >= before[i] && left.w === right.w);
    }
  });
}

Deno.test("format 1 migrates through kill -9, and then keeps the released server out [deno]", async () => {
  await using server = new Server("deno");
  const hubs = Array.from({ length: 30 }, (_, i) => `hub-${i}`);
  for (const hub of hubs) writeFileSync(`${server.data}/hub-${hub}.sqlite`, FORMAT_1);
  const left = () => readdirSync(server.data).filter((name) => /^hub-hub.*sqlite$/.test(name)).length;
  for (const most of [27, 20]) {
    const env = { DATA_DIR: server.data, PORT: `${server.port}`, CONFIG: "{}" };
    const process = new Child([Deno.execPath(), "run", "-A", "tests/fixture/deno.ts"], { cwd: ROOT, env });
    // Not by a timer, which on a busy machine could miss the whole migration.
    for (const deadline = Date.now() + 60_000; left() > most && Date.now() < deadline;) continue;
    await process.stop("SIGKILL");
    if (most === 27) assert.ok(left() > 0 && left() <= most, "it was killed in the middle");
  }
  // As if killed between a hub's commit and the removal of its file.
  writeFileSync(`${server.data}/hub-${hubs[0]}.sqlite`, FORMAT_1);
  await server.start();
  assert.equal(left(), 0);
  for (const hub of hubs) {
    const { host } = new Scene(server, "ws", hub);
    assert.deepEqual([await host.get("/list"), (await host.stats()).stores], [
      ["first ".repeat(20), "second"],
      4,
    ]);
  }
  if (withSqlite) {
    const releasedBackup = 'for file in hub-*.sqlite; do sqlite3 "$file" ".backup ../$file"; done';
    const options = { cwd: server.data, env: envWith("sqlite3") };
    await assert.rejects(run(["sh", "-c", releasedBackup], options), /not a database/);
  }
  await server.kill();
  {
    using database = new DatabaseSync(`${server.data}/uplink.sqlite`);
    assert.equal(database.prepare("SELECT count(*) AS count FROM uplink_meta").get().count, hubs.length);
  }
  await using released = Server.released("cb4b6e8", "deno", {}, { data: server.data });
  await assert.rejects(released.start(), /did not start/);
});
