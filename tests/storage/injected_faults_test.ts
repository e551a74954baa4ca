// Faults that come at an awkward moment, in memory.
import assert from "node:assert/strict";
import { defineUplink, UplinkError } from "../../mod.ts";
import { Alarms } from "../../server/local/alarms.ts";
import { Sqlite } from "../../server/local/sqlite.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { dispatcher, Rig } from "../harness/engine.ts";
import { failsWith } from "../harness/wait.ts";

const app = defineUplink({
  hubs: [":name"],
  limits: { memoryBytes: 1 },
  authenticate: ({ credentials }) => ({ id: credentials }),
  onError() {},
})
  .store("/log", { initial: [] })
  .action("/sign", (tx) => void tx.update("/log", (log) => log.push(tx.user?.id ?? "someone")));

Deno.test("an action runs once whichever read of the disk fails under it", async () => {
  for (let failing = 0, struck = true; struck; failing++) {
    using rig = new Rig(app);
    const engine = rig.start();
    const session = dispatcher(engine);
    await engine.written();
    engine.batches.state.log.checkpoint();
    engine.batches.state.shrink(Infinity);
    const { sql } = rig.database;
    const all = sql.all.bind(sql);
    let reads = 0;
    sql.all = (...query) => reads++ === failing ? assert.fail("disk I/O error") : all(...query);
    try {
      session.send(1, "/sign");
    } catch {
      // Its connection ends, and its client sends the action again.
    }
    struck = reads > failing;
    sql.all = all;
    await engine.written().catch(() => {});
    session.send(1, "/sign");
    await engine.written();
    const runs = session.replies.findLast(({ id }) => id === 1).error ? 0 : 1;
    assert.equal(engine.reader.get("/log").length, runs, `read ${failing}`);
    assert.ok(struck || failing > 2);
  }
});

Deno.test("a hub that cannot be loaded after a prepare fails the action, and hides the cause", async () => {
  const prepare = () => {
    engine.batches.state.release();
    rig.database.sql.all = () => assert.fail("disk I/O error");
  };
  using rig = new Rig(defineUplink({ onError() {} }).action("/prepared", { prepare }, () => {}));
  const engine = rig.start();
  const codes = [];
  const committed = ({ error }) => codes.push(error?.code);
  await engine.sessionless.run({ action: "/prepared", actionId: "1" }, { committed });
  delete rig.database.sql.all;
  assert.deepEqual(codes, ["internal"]);
});

Deno.test("an action whose hub cannot be loaded after its prepare fails with an error that invites a retry", async () => {
  const [preparing, prepared] = [Promise.withResolvers(), Promise.withResolvers()];
  const prepare = () => (preparing.resolve(), prepared.promise);
  await using test = testUplink(app.part().action("/slow", { prepare }, () => {}));
  const hub = test.hub();
  await hub.dispatch("/sign");
  const dispatched = hub.dispatch("/slow");
  await preparing.promise;
  const { all, runLast } = Sqlite.prototype;
  // The disk fails in a write, which unloads the hub, and cannot be read from then on.
  const fail = () => assert.fail("disk I/O error");
  Sqlite.prototype.runLast = () => (Sqlite.prototype.all = fail)();
  try {
    await failsWith(hub.set("/log", []), "storage_failed");
    prepared.resolve();
    await failsWith(dispatched, "storage_failed");
  } finally {
    Object.assign(Sqlite.prototype, { all, runLast });
  }
});

Deno.test("an alarm that a hub set before it had stored anything holds back no later one", () => {
  using rig = new Rig(app);
  const alarms = new Alarms(rig.database, rig.clock, () => Promise.resolve());
  const alarm = alarms.of("new");
  alarm.set(rig.time + 1);
  assert.deepEqual([alarm.time, alarms.next], [undefined, Infinity]);
  rig.database.storage("new").create();
  alarm.set(rig.time + 2);
  assert.deepEqual([alarm.time, alarms.next], [rig.time + 2, rig.time + 2]);
});

Deno.test("no action crosses to another user on a client that has never connected", async () => {
  await using test = testUplink(app);
  let name = "ada";
  const page = test.connect({ credentials: () => name, reconnect: () => 60_000 });
  await test.offline(page);
  const signed = failsWith(page.dispatch("/sign"), "unauthorized");
  await test.advance(0);
  name = "bob";
  await failsWith(page.reauthenticate(), "network");
  await test.online(page);
  await signed;
  await page.dispatch("/sign");
  assert.deepEqual(await test.hub().get("/log"), ["bob"]);
});

Deno.test("the server's own 413 reaches the client with its code and its fix", async () => {
  const tooLarge = () => {
    throw new UplinkError("range_too_large", "Ask for fewer");
  };
  await using test = testUplink(defineUplink().store("/wide", { initial: 0, read: tooLarge }));
  const error = await failsWith(test.connect().fetch("/wide"), "range_too_large");
  assert.equal(error.message, "Ask for fewer");
});
