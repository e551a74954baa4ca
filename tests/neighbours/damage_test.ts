// A damaged row, page or file, and durations that no clock reaches.
import assert from "node:assert/strict";
import { readFileSync, rmSync, truncateSync } from "node:fs";
import { defineUplink } from "../../mod.ts";
import { Sqlite } from "../../server/local/sqlite.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";
import { Folder, of } from "./folder.ts";

const EVER = Number.MAX_SAFE_INTEGER;

Deno.test("a damaged page that a trim meets fails no write or timer of the same turn", async () => {
  await using folder = new Folder({ retentionMs: 3_600_000 });
  await folder.hub("bad").set("/text", "x".repeat(300_000));
  // An export saves the store as a record, so that loading the hub does not read the log.
  await new Response(folder.hub("bad").export()).text();
  await folder.restart(() => {
    // As release 0.2.0 made its files. Only in those does a delete have to read the pages.
    folder.exec("PRAGMA auto_vacuum = NONE; VACUUM");
    assert.ok(folder.damage("name = 'uplink_log' AND pagetype = 'overflow' ORDER BY path LIMIT 1 OFFSET 9"));
    folder.sql("UPDATE uplink_meta SET state = json_set(state, '$.marks[0].time', 0)");
  });
  // The other hubs' first writes are in the same transaction, before and after the one that fails.
  const names = ["before", "bad", "after"];
  await Promise.all(names.map((name) => folder.hub(name).schedule("/tick", undefined, { every: 20 })));
  await until(() => folder.ticks.before > 5 && folder.ticks.after > 5);
  assert.deepEqual(new Set(folder.errors.map(({ hub }) => hub)), new Set(["bad"]));
  assert.match(folder.errors[0].message, /malformed/);
  await folder.restart();
  for (const name of ["before", "after"]) assert.equal((await folder.hub(name).scheduled()).length, 1);

  // Its rows cannot be deleted, but its name is free, and other destroys go on.
  await failsWith(folder.hub("bad").destroy(), "storage_failed");
  await folder.hub("bad").set("/text", "new");
  await folder.hub("before").destroy();
});

Deno.test("a hub whose log cannot be written keeps no other hub's rows in the journal", async () => {
  await using folder = new Folder();
  await Promise.all(["bad", "good"].map((name) => folder.hub(name).set("/text", "first")));
  const fail = "SELECT RAISE(FAIL, 'database disk image is malformed')";
  folder.sql(`CREATE TRIGGER damage BEFORE INSERT ON uplink_log WHEN new.${of("bad")} BEGIN ${fail}; END`);
  for (let i = 0; i < 8; i++) await folder.hub("good").set("/text", `${i}`.repeat(100_000));
  assert.deepEqual(folder.errors.map(({ hub, source }) => [hub, source]), [["", "storage"]]);
  await failsWith(folder.hub("bad").set("/text", "refused"), "storage_failed");
  await folder.restart(() => {
    assert.deepEqual(
      folder.sql("SELECT length(text) < 1000 AS short FROM uplink_journal").map(Object.values),
      [[1]],
    );
    folder.sql("DROP TRIGGER damage");
  });
  assert.equal(await folder.hub("bad").get("/text"), "first");
  assert.equal(await folder.hub("good").get("/text"), "7".repeat(100_000));
});

const GARBLINGS = {
  "meta that is no JSON": `UPDATE uplink_meta SET state = '{"'`,
  "meta that lacks a field": "UPDATE uplink_meta SET state = replace(state, 'checkpoint', 'checkpohnt')",
  "log that is no JSON": `UPDATE uplink_log SET text = '{"'`,
  "log entry with no type": `UPDATE uplink_log SET text = replace(text, '{"type"', '{"tyqe"')`,
};

for (const [damage, update] of Object.entries(GARBLINGS)) {
  Deno.test(`a hub with a ${damage} is listed, and can be imported over or destroyed`, async () => {
    await using folder = new Folder();
    for (const name of ["a", "b", "good"]) await folder.hub(name).set("/text", name);
    await folder.restart(() => folder.sql(`${update} WHERE NOT ${of("good")}`));
    await assert.rejects(folder.hub("a").get("/text"));
    assert.deepEqual(await folder.uplink.hubs(), ["a", "b", "good"]);
    await folder.hub("a").import(folder.hub("good").export());
    await folder.hub("b").destroy();
    assert.deepEqual([await folder.hub("a").get("/text"), await folder.uplink.hubs()], ["good", [
      "a",
      "good",
    ]]);
    assert.ok(folder.errors.some(({ hub, message }) => hub === "b" && /messages .* are lost/.test(message)));
  });
}

Deno.test("a hub whose schedule cannot be read can be destroyed", async () => {
  await using folder = new Folder();
  await folder.hub("a").schedule("/tick", undefined, { after: 60_000 });
  await new Response(folder.hub("a").export()).text();
  await folder.restart(() =>
    folder.sql(`UPDATE uplink_records SET text = '{"' WHERE key = 'schedule:summary'`)
  );
  await folder.hub("a").destroy();
  assert.deepEqual([await folder.uplink.hubs(), await folder.hub("a").scheduled()], [[], []]);
});

Deno.test("a hub whose writes meet damage is not erased while it has a message to send", async () => {
  await using folder = new Folder({ retryMs: 20 });
  const fail = "SELECT RAISE(FAIL, 'database disk image is malformed')";
  // The receiver cannot be created, so the message stays with its sender.
  folder.sql(`CREATE TRIGGER receiver BEFORE INSERT ON uplink_hubs WHEN new.name = 'b' BEGIN ${fail}; END`);
  await folder.hub("a").schedule("/tick", undefined, { hub: "b" });
  folder.sql(`CREATE TRIGGER sender BEFORE INSERT ON uplink_journal BEGIN ${fail}; END`);
  await failsWith(folder.hub("a").destroy(), "storage_failed");
  await folder.restart(() =>
    folder.exec("DROP TRIGGER receiver; DROP TRIGGER sender; UPDATE uplink_hubs SET alarm = 0")
  );
  await becomes(() => folder.ticks, { b: 1 });
});

Deno.test("an entry runs, whichever read of the disk fails as its alarm fires", async () => {
  const { all } = Sqlite.prototype;
  for (let failing = 0, struck = true; struck; failing++) {
    let reported = 0;
    const app = defineUplink({ limits: { memoryBytes: 1 }, onError: () => reported++ })
      .store("/ran", { initial: [] }).action("/run", (tx, n) => void tx.update("/ran", (ran) => ran.push(n)));
    await using test = testUplink(app);
    for (const n of [1, 2]) await test.hub().schedule("/run", n, { after: n * 60_000 });
    await test.restart();
    await test.advance(59_000);
    let reads = 0;
    Sqlite.prototype.all = function (query, ...params) {
      // The kit itself asks when the next alarm is.
      if (!query.endsWith("ORDER BY alarm LIMIT 1") && reads++ === failing) throw new Error("disk I/O error");
      return all.call(this, query, ...params);
    };
    await test.advance(1000).finally(() => Sqlite.prototype.all = all);
    struck = reads > failing;
    await test.advance(100_000);
    const failed = await test.hub().scheduled({ status: "failed" });
    // An action whose own read failed has failed like any that throws.
    assert.deepEqual(
      [...failed.map(({ params }) => params), ...await test.hub().get("/ran")],
      [1, 2],
      `${failing}`,
    );
    assert.equal(reported > 0, struck, `read ${failing}`);
    assert.ok(struck || failing > 4);
  }
});

Deno.test("no duration is so long that it stops another hub's timer", async () => {
  const durations = ["retentionMs", "sessionMs", "failedMs", "leaseMs", "retryMs", "prepareMs", "transferMs"];
  await using folder = new Folder(Object.fromEntries(durations.map((name) => [name, EVER])));
  await folder.hub("a").schedule("/tick", undefined, { after: 0, every: EVER });
  await folder.hub("a").dispatch("/tick", undefined, { idempotencyKey: "once" });
  await folder.hub("released").set("/text", "x");
  await folder.restart(() => {
    const [{ alarm }] = folder.sql("SELECT alarm FROM uplink_hubs WHERE name = 'a'");
    assert.ok(alarm < Date.UTC(2189, 0));
    folder.sql("UPDATE uplink_hubs SET alarm = 9100000000000000 WHERE name = 'released'");
  });
  await folder.hub("released").schedule("/tick", undefined, { after: 20 });
  await folder.hub("b").schedule("/tick", undefined, { after: 20 });
  await becomes(() => [folder.ticks, folder.errors], [{ a: 2, released: 1, b: 1 }, []]);
});

Deno.test("a timeout that is no number is refused", async () => {
  await using test = testUplink(defineUplink());
  for (const timeout of [NaN, "5"]) {
    await failsWith(test.hub().ask("id", "/q", null, { timeout }), "bad_request");
  }
});

Deno.test("a database that was cut short is refused and left alone, and both fixes work", async () => {
  await using folder = new Folder();
  await folder.hub("a").set("/text", "kept");
  await folder.uplink.close();
  const backup = readFileSync(folder.file);
  for (const size of [8192, 1, 0]) {
    truncateSync(folder.file, size);
    const { message } = await failsWith(() => folder.start(), "database_damaged");
    assert.deepEqual([/Restore it from a backup, or delete it/.test(message), folder.size], [true, size]);
  }
  Deno.writeFileSync(folder.file, backup);
  folder.start();
  assert.equal(await folder.hub("a").get("/text"), "kept");
  await folder.restart(() => rmSync(folder.file));
  assert.equal(await folder.hub("a").get("/text"), "");
});
