// What it costs the hub to replay events to a crowd that comes back in one turn.
import assert from "node:assert/strict";
import { defineUplink } from "../../mod.ts";
import { Backlog } from "../../server/hub/delivery/sessions/backlog.ts";
import { CatchUp } from "../../server/hub/delivery/send/catch_up.ts";
import { TurnBudget } from "../../server/hub/delivery/sources/turn_budget.ts";
import { TurnCache } from "../../server/hub/delivery/sources/turn_cache.ts";
import { topicOf } from "../../server/hub/engine/topics.ts";
import { Rig } from "../harness/engine.ts";

function replay(catchUp, cursor) {
  const heard = [];
  catchUp.sendRound({
    session: { id: "session", since: 0 },
    subscriptions: new Map([[topicOf("event", "/said"), { since: 0 }]]),
    writer: { sendWithQueued: (messages) => heard.push(...messages.map((text) => JSON.parse(text).params)) },
    reachHead() {},
  }, new Backlog(cursor));
  return heard;
}

Deno.test("clients with many cursors share the log's pages, and each hears just what it missed", async () => {
  using rig = new Rig(defineUplink().event("/said").store("/last", { initial: "" }));
  const engine = rig.start();
  const numbers = Array.from({ length: 60 }, (_, i) => i);
  for (const number of numbers) {
    // Long enough for several pages, and like an event's line but for its place.
    engine.transact((tx) => {
      tx.set("/last", `\n{"type":"event",${String(number % 10).repeat(10_000)}`);
      tx.emit("/said", number);
    });
    await engine.written();
  }
  await rig.database.emptyJournal();

  const { reader } = rig.start();
  const eventsAfter = reader.log.eventsAfter.bind(reader.log);
  let reads = 0;
  reader.log.eventsAfter = (cursor) => (reads++, eventsAfter(cursor));
  const catchUp = new CatchUp(
    reader,
    undefined,
    { cache: new TurnCache(), budget: new TurnBudget() },
    Infinity,
  );
  assert.deepEqual(replay(catchUp, 0), numbers);
  const pages = reads;
  assert.ok(pages > 1, `${pages} pages`);
  for (const cursor of numbers) assert.deepEqual(replay(catchUp, cursor), numbers.slice(cursor));
  assert.equal(reads, pages);
});
