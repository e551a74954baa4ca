// On a small file system of its own, which only root on Linux can mount.
import assert from "node:assert/strict";
import { join } from "node:path";
import { mountTmpfs } from "../../harness/tmpfs.ts";
import { failsWith, until } from "../../harness/wait.ts";
import { Folder } from "../folder.ts";

function onSmallDisk(name, body) {
  using probe = mountTmpfs(1);
  Deno.test(probe ? name : `SKIPPED, as it needs root: ${name}`, { ignore: !probe }, async () => {
    using disk = mountTmpfs(36);
    await using folder = new Folder({}, join(disk.path, "data"));
    await body(folder, disk);
  });
}

/** Waits until 2 MB can be written to another hub with no failure. */
function otherHubWrites(folder) {
  return until(() => folder.fill("other", 2, "x".repeat(1000)).then(() => true, () => false));
}

onSmallDisk("an import that does not fit gives its room back", async (folder) => {
  await using source = new Folder();
  await source.fill("big", 4, "x".repeat(10_000));
  await folder.hub("big").set("/text", "before");
  await failsWith(folder.hub("big").import(source.hub("big").export()), "storage_failed");
  await otherHubWrites(folder);
  await until(() => folder.size < 16e6);
  await folder.restart();
  assert.equal(await folder.hub("big").get("/text"), "before");
});

onSmallDisk("the hub that has filled the disk can be destroyed, also after a restart", async (folder) => {
  await folder.hub("other").set("/text", "kept");
  const fillUp = () => failsWith(folder.fill("big", 500, "x".repeat(200)), "storage_failed");
  await fillUp();
  await fillUp();
  await folder.restart();
  assert.equal(await folder.hub("other").get("/text"), "kept");
  await until(() => folder.hub("big").destroy().then(() => true, () => false));
  await otherHubWrites(folder);
  assert.deepEqual(await folder.uplink.hubs(), ["other"]);
});

onSmallDisk("writes go on once another program has freed the disk that it filled", async (folder, disk) => {
  disk.fill();
  await failsWith(folder.fill("big", 10, "x".repeat(1000)), "storage_failed");
  disk.free();
  await otherHubWrites(folder);
});
