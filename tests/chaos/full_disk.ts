// A disk that is full for a while: a real one if there is a `tmpfs`, or else one whose writes a trigger fails.
import assert from "node:assert/strict";
import { breakDisk, Scene } from "../harness/suite.ts";
import { until } from "../harness/wait.ts";
import { LIMITS } from "./server.ts";

const MOST_WRITES = 2000;
const LARGE = 500_000;
/** From the return of room until the server uses it. */
const RECOVERY_MS = 5000;

/** Resolves to the function that frees the disk, once the hubs of `scenes` can no longer write. */
export async function fillDisk(server, tmpfs, scenes) {
  if (tmpfs) return await fillTmpfs(new Scene(server), tmpfs);
  // On Deno all hubs have one database.
  const undos = await Promise.all((server.runtime === "deno" ? scenes.slice(0, 1) : scenes).map(breakDisk));
  return () => Promise.all(undos.map((undo) => undo()));
}

async function fillTmpfs({ host }, tmpfs) {
  const fits = (count, size) =>
    host.dispatch("/pile", [count, size]).then(() => true, (error) => {
      assert.equal(error.code, "storage_failed", error.message);
      return false;
    });
  // The server's files have room in them, and give some back. So a greedy hub writes until not even a byte fits.
  for (let writes = 0;; writes++) {
    assert.ok(writes < MOST_WRITES, "the disk filled up");
    tmpfs.fill();
    if (!await fits(1, LARGE) && !await fits(1, 20_000) && !await fits(1, 1000) && !await fits(1, 1)) break;
  }
  return async () => {
    tmpfs.free();
    // More than a trimmed log can have left free, so the database has to grow.
    await until(() => fits(Math.ceil(LIMITS.retentionBytes / LARGE), LARGE), RECOVERY_MS);
  };
}
