// The backup and the restore of docs/deployment.md, with the page's own SQL.
import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { defineUplink } from "../../mod.ts";
import { createUplink } from "../../server/deno/mod.ts";
import { loseCalls } from "../fixture/bad_calls.ts";
import { until } from "../harness/wait.ts";

const page = Deno.readTextFileSync(new URL("../../docs/deployment.md", import.meta.url));
const [, NEW_EPOCHS] = /sqlite3 data\/uplink\.sqlite "(UPDATE .*)"/.exec(page);

const app = defineUplink({ hubs: ["sender", "request", "answer"], limits: { retryMs: 10 }, onError() {} })
  .store("/got", { initial: [], public: true })
  .action("/take", { internal: true }, (tx, item) => void tx.update("/got", (got) => got.push(item)));

function run(folder, sql) {
  const database = new DatabaseSync(`${folder}/uplink.sqlite`, { timeout: 10_000 });
  database.exec(sql);
  database.close();
}

Deno.test("messages that a backup caught on their way arrive once after each restore", async () => {
  const root = Deno.makeTempDirSync();
  let folder = `${root}/live`;
  let uplink = createUplink(app, { dataDir: folder });
  const send = (item) =>
    Promise.all(["request", "answer"].map((hub) => uplink.hub("sender").schedule("/take", item, { hub })));
  const has = (hub, item) => until(async () => (await uplink.hub(hub).get("/got")).includes(item));
  const read = async (path) => await (await uplink.routes.request(`${path}?hub=answer`)).json();
  const epochs = new Set();
  // Each receiver is named for the part of its calls that is lost.
  let losing = false;
  const undo = loseCalls((hub, { messages }) => losing && messages.length > 0 && hub);
  try {
    for (const item of [1, 2]) {
      losing = true;
      await send(item);
      await has("answer", item);
      epochs.add((await read("/_follow/got")).next.split(".")[0]);
      Deno.mkdirSync(`${root}/${item}`);
      run(folder, `VACUUM INTO '${root}/${item}/uplink.sqlite'`);
      await uplink.close();
      run(folder = `${root}/${item}`, NEW_EPOCHS);
      losing = false;
      uplink = createUplink(app, { dataDir: folder });
    }
    await send(3);
    for (const hub of ["request", "answer"]) {
      await has(hub, 3);
      assert.deepEqual(await uplink.hub(hub).get("/got"), [1, 2, 3]);
    }
    assert.deepEqual(await uplink.hub("sender").scheduled(), []);

    const { next } = await read("/_follow/got");
    assert.equal(epochs.add(next.split(".")[0]).size, 3);
    await uplink.hub("answer").set("/got", []);
    const followed = await uplink.routes.request(`/_follow/got?hub=answer&after=${next}`);
    assert.equal((await followed.json()).after, next);
  } finally {
    undo();
    await uplink.close();
    Deno.removeSync(root, { recursive: true });
  }
});
