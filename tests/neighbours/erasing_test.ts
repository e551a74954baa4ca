// Destroying and importing large hubs, beside others.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { defineUplink } from "../../mod.ts";
import { ROOT } from "../../scripts/bundle.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";
import { Folder, of } from "./folder.ts";

const ORPHAN = "name IS NULL AND file IS NULL";

Deno.test("a large hub is deleted in slices, while its name and its neighbours are in use", async () => {
  await using folder = new Folder();
  await folder.fill("big", 24, "secret".repeat(150));
  await folder.fill("other", 1, "kept".repeat(100));
  const sizeBefore = folder.size;
  await folder.hub("big").destroy({ wipe: "later" });
  const left = new Set();
  for (let i = 0; i < 3; i++) {
    await Promise.all([folder.hub("big").set("/text", `new ${i}`), folder.hub("other").set("/text", `${i}`)]);
    left.add(
      await until(() => {
        const count = folder.count("records");
        return !left.has(count) && count;
      }),
    );
  }
  assert.equal(await folder.hub("big").list("/items").count(), 0);

  await folder.restart(() => assert.equal(folder.count("hubs", ORPHAN), 1));
  assert.equal(await folder.hub("big").get("/text"), "new 2");
  await becomes(() => folder.count("hubs", ORPHAN), 0);
  await until(() => folder.size < sizeBefore / 3);
  // This waits for a wipe, which serves the earlier destroy too.
  await folder.hub("unused").destroy();
  assert.equal((await folder.hub("other").list("/items").range({ first: 1000 })).length, 1000);
  await folder.restart(() => assert.equal(folder.has("secret"), false));
  assert.deepEqual([folder.sql("PRAGMA integrity_check")[0].integrity_check, folder.errors], ["ok", []]);
});

Deno.test("a wipe harms no page of a file that can shrink", async () => {
  await using folder = new Folder();
  await folder.fill("other", 8, "kept".repeat(250));
  await folder.hub("small").set("/text", "secret");
  await folder.hub("small").destroy();
  await folder.restart(() => assert.equal(folder.has("secret"), false));
  assert.equal(folder.sql("PRAGMA auto_vacuum")[0].auto_vacuum, 2);
  assert.equal(folder.sql("PRAGMA integrity_check")[0].integrity_check, "ok");
});

Deno.test("destroys that do not wait for the wipe share one, which comes by itself", async () => {
  await using folder = new Folder();
  for (let i = 0; i < 20; i++) await folder.hub(`${i}`).set("/text", "secret");
  for (let i = 0; i < 19; i++) await folder.hub(`${i}`).destroy({ wipe: "later" });
  await folder.hub("19").dispatch("/end");
  await becomes(() => folder.uplink.hubs(), []);
  assert.deepEqual([folder.count("hubs", "file = 'wipe'"), folder.count("meta")], [1, 0]);
  await becomes(() => folder.count("hubs"), 0);
  await folder.restart(() => assert.equal(folder.has("secret"), false));
  await failsWith(folder.hub("0").destroy({ wipe: "never" }), "bad_request");
});

Deno.test("the first call after a destroy that was cut short finds a new hub", async () => {
  await using folder = new Folder();
  await folder.hub("a").set("/text", "old");
  folder.sql("CREATE TRIGGER stop BEFORE UPDATE OF name ON uplink_hubs BEGIN SELECT RAISE(FAIL, 'no'); END");
  await failsWith(folder.hub("a").destroy(), "storage_failed");
  await folder.restart(() => {
    folder.sql("DROP TRIGGER stop");
    folder.sql("UPDATE uplink_hubs SET alarm = alarm + 3600000");
  });
  assert.equal(await folder.hub("a").get("/text"), "");
  await folder.hub("a").set("/text", "new");
});

Deno.test("a server starts while it cannot clean up, says why, and cleans up later", async () => {
  await using folder = new Folder();
  await folder.fill("big", 3, "x".repeat(300));
  await folder.hub("other").set("/text", "kept");
  await folder.restart(() => {
    folder.sql("UPDATE uplink_hubs SET name = NULL, alarm = NULL WHERE name = 'big'");
    folder.sql("CREATE TRIGGER stop BEFORE DELETE ON uplink_records BEGIN SELECT RAISE(FAIL, 'no'); END");
  });
  await becomes(() => folder.errors, [{ hub: "", source: "storage", message: "no" }]);
  await folder.hub("other").set("/text", "changed");
  folder.sql("DROP TRIGGER stop");
  await folder.hub("unused").destroy();
  assert.equal(folder.count("records", `NOT ${of("other")}`), 0);
});

Deno.test("other hubs commit between the pages of an export and of an import", async () => {
  await using folder = new Folder();
  await folder.fill("big", 12, "x");
  const commitsDuring = async (work) => {
    let [commits, done] = [0, false];
    const working = work().finally(() => done = true);
    while (!done) await folder.hub("other").set("/text", `${++commits}`);
    return [commits, await working];
  };
  const [duringExport, file] = await commitsDuring(() => new Response(folder.hub("big").export()).bytes());
  const [duringImport] = await commitsDuring(() => folder.hub("copy").import(new Response(file).body));
  assert.ok(duringExport >= 5 && duringImport >= 10, `${duringExport} and ${duringImport}`);
  assert.equal(await folder.hub("copy").list("/items").count(), 12_000);
});

Deno.test("a hub whose pattern was dropped can be moved and removed, but not used", async () => {
  const appWith = (pattern) =>
    defineUplink({ hubs: [pattern] }).store("/n", { initial: 0 }).action("/later", () => {});
  await using test = testUplink(appWith("room-:id"));
  await test.hub("room-1").set("/n", 7);
  await test.hub("room-1").schedule("/later", undefined, { after: 1000, key: "later" });
  await test.restart(appWith("space-:id"));
  assert.equal(await test.hub("room-1").cancel((await test.hub("room-1").scheduled())[0].key), true);
  await failsWith(test.hub("room-1").get("/n"), "not_found");
  await failsWith(test.hub("room-2").destroy(), "not_found");
  await test.hub("space-1").import(test.hub("room-1").export());
  assert.equal(await test.hub("space-1").get("/n"), 7);
  await test.hub("room-1").destroy();
  await failsWith(test.hub("room-1").destroy(), "not_found");
});

Deno.test("the manual's command lets a file of release 0.2.0 shrink", async () => {
  const manual = readFileSync(join(ROOT, "docs/deployment.md"), "utf8");
  await using folder = new Folder();
  await folder.restart(() => folder.exec("PRAGMA auto_vacuum = NONE; VACUUM"));
  await folder.fill("big", 2, "x".repeat(10_000));
  await folder.restart(() => folder.exec(/^sqlite3 .* "(PRAGMA auto_vacuum.*)"$/m.exec(manual)[1]));
  assert.ok(folder.size > 20e6);
  await folder.hub("big").destroy({ wipe: "later" });
  await until(() => folder.size < 8e6);
});

Deno.test("an export that cannot write its checkpoint invites a retry", async () => {
  await using folder = new Folder();
  await folder.hub("a").set("/text", "kept");
  folder.sql("CREATE TRIGGER full BEFORE INSERT ON uplink_records BEGIN SELECT RAISE(FAIL, 'no room'); END");
  await failsWith(new Response(folder.hub("a").export()).text(), "storage_failed");
  assert.deepEqual(folder.errors, [{ hub: "a", source: "storage", message: "no room" }]);
  folder.sql("DROP TRIGGER full");
  assert.match(await new Response(folder.hub("a").export()).text(), /kept/);
});
