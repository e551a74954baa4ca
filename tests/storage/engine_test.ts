// The half of the hub that has no sockets.
import assert from "node:assert/strict";
import { defineUplink } from "../../mod.ts";
import { TimerQueue } from "../../server/common/timer_queue.ts";
import { compareKeys } from "../../server/hub/storage/sorted_keys.ts";
import { dispatcher, Rig } from "../harness/engine.ts";
import { announceSeed, failsWith, seededRandom } from "../harness/wait.ts";

const MINUTE = 60_000;
const seed = announceSeed("engine");

const create = (limits) =>
  defineUplink({ hubs: [":name"], limits, onError() {} })
    .store("/list", { initial: [] })
    .store("/any/:id", { initial: null })
    .event("/chat")
    .action("/append", (tx, item) => tx.update("/list", (list) => list.push(item)).length)
    .action("/large", () => "x".repeat(600_000));

const append = (engine, item) => engine.transact((tx) => tx.update("/list", (list) => list.push(item)));

Deno.test("a turn's commits are told one by one, and written as one batch", async () => {
  using rig = new Rig(create());
  const engine = rig.start();
  append(engine, 1);
  assert.throws(() => engine.transact((tx) => (tx.set("/any/a", 1), assert.fail())));
  engine.transact((tx) => (tx.set("/any/b", 1), tx.emit("/chat", "hi")));
  append(engine, 2);
  assert.deepEqual([engine.seen.commits, engine.seen.batches], [[["/list"], ["/any/b"], ["/list"]], []]);
  await engine.written();
  const [{ from, to, updates, events }, ...others] = engine.seen.batches;
  assert.deepEqual([from, to, updates.map(({ key }) => key), events.length, others], [
    0,
    3,
    ["/list", "/any/b"],
    1,
    [],
  ]);
  const { reader } = rig.start();
  assert.deepEqual([reader.get("/list"), reader.get("/any/a")], [[1, 2], null]);
});

Deno.test("a turn of many hubs is one row, and a hub that is only read has none", async () => {
  using rig = new Rig(create());
  const engines = Array.from({ length: 50 }, (_, i) => rig.start(`hub-${i}`));
  const reader = rig.start("mistyped");
  for (const round of [1, 2, 3]) {
    engines.forEach((engine, i) => append(engine, i * round));
    reader.reader.get("/list");
    await Promise.all([...engines, reader].map((engine) => engine.written()));
  }
  assert.deepEqual(["journal", "log", "hubs"].map((table) => rig.count(`uplink_${table}`)), [3, 0, 50]);
  assert.deepEqual(rig.start("hub-7").reader.get("/list"), [7, 14, 21]);
  await rig.database.emptyJournal();
  assert.deepEqual(["journal", "log"].map((table) => rig.count(`uplink_${table}`)), [0, 50]);
  assert.deepEqual(rig.start("hub-7").reader.get("/list"), [7, 14, 21]);
});

Deno.test("a failed write undoes the turn for every hub in it, and the next one works", async () => {
  using rig = new Rig(create());
  const engines = [rig.start("a"), rig.start("b")];
  append(engines[0], "kept");
  await engines[0].written();
  const mend = rig.breakDisk();
  for (const engine of engines) append(engine, "lost");
  await Promise.all(engines.map((engine) => failsWith(engine.written(), "storage_failed")));
  mend();
  for (const engine of engines) append(engine, "next");
  await engines[1].written();
  assert.deepEqual(engines.map(({ seen }) => seen.undone), [1, 1]);
  assert.deepEqual(["a", "b"].map((name) => rig.start(name).reader.get("/list")), [["kept", "next"], [
    "next",
  ]]);
});

Deno.test("the rejection of a failed write is stored with the next receipt", async () => {
  using rig = new Rig(create());
  const engine = rig.start();
  const session = dispatcher(engine);
  await engine.written();
  const mend = rig.breakDisk();
  for (const id of [1, 2]) {
    session.send(id, "/append", id);
    await session.settled();
  }
  mend();
  session.send(3, "/append", 3);
  await session.settled();
  const restarted = rig.start();
  session.join(restarted);
  for (const id of [1, 2, 3]) session.send(id, "/append", id);
  await restarted.written();
  const outcomes = ["storage_failed", "storage_failed", 1];
  assert.deepEqual(session.replies.map(({ result, error }) => error?.code ?? result), [
    ...outcomes,
    ...outcomes,
  ]);
});

Deno.test("with nobody to read them, actions stop before a receipt has to go", async () => {
  using rig = new Rig(create());
  const engine = rig.start();
  const session = dispatcher(engine, { connected: false });
  const ids = Array.from({ length: 40 }, (_, i) => i + 1);
  for (const id of ids) session.send(id, "/large");
  await session.settled();
  const { lastId, replies } = engine.sessions.receipts(session.key);
  assert.ok(lastId < 40);
  assert.deepEqual(replies.map(([id]) => id), ids.slice(0, lastId));
});

Deno.test("expiry goes on until all that has expired is gone", async () => {
  using rig = new Rig(create());
  let engine = rig.start();
  const leave = () => {
    const { key, id } = dispatcher(engine);
    engine.sessions.goOffline(key, id, "network");
    engine.batches.state.results.put(key, {
      fingerprint: "",
      outcome: "",
      expires: rig.time + 24 * 60 * MINUTE,
    });
  };
  for (let i = 0; i < 7000; i++) leave();
  await engine.written();
  rig.time += 12 * 60 * MINUTE;
  await engine.ring();
  leave();
  await engine.written();
  engine = rig.start();
  rig.time += 12 * 60 * MINUTE;
  do await engine.ring(); while (engine.alarm.time < rig.time + 100);
  assert.equal(engine.batches.state.counters.counts.sessions, 1);
  while (engine.alarm.time) {
    rig.time = engine.alarm.time;
    await engine.ring();
  }
  assert.deepEqual([rig.count("uplink_records", "key != 'tally'"), rig.count("uplink_log")], [0, 0]);
});

Deno.test("a clock that is set neither ends nor stretches what is kept", async () => {
  for (const skew of [100 * 24 * 60 * MINUTE, -100 * 24 * 60 * MINUTE]) {
    using rig = new Rig(create());
    const engine = rig.start();
    const { key, id } = dispatcher(engine);
    engine.sessions.goOffline(key, id, "network");
    engine.transact((tx) => tx.emit("/chat", "missed"));
    await engine.written();
    rig.skew = skew;
    await engine.ring();
    assert.deepEqual([engine.sessions.get(key).id, engine.reader.log.reaches(0)], [id, true]);
    assert.ok(Math.abs(engine.alarm.time - rig.clock.now() - 10 * MINUTE) < 10);
    rig.time += 24 * 60 * MINUTE;
    await engine.ring();
    assert.deepEqual([engine.sessions.get(key), engine.reader.log.reaches(0)], [undefined, false]);
  }
});

Deno.test("what a subscription or a session's data logs does not grow with the others", async () => {
  using rig = new Rig(create());
  const engine = rig.start();
  const { key } = dispatcher(engine);
  await engine.written();
  const logged = async (change) => {
    const before = engine.batches.state.log.head.offset;
    change();
    await engine.written();
    return engine.batches.state.log.head.offset - before;
  };
  const subscribe = (n) => engine.sessions.setTopic(key, `s/any/${1000 + n}`, 1);
  const first = await logged(() => subscribe(0));
  await logged(() => Array.from({ length: 998 }, (_, n) => subscribe(n + 1)));
  assert.equal(await logged(() => subscribe(999)), first);
  const visit = () => engine.transactions.run({ session: key, actionId: "" }, (tx) => tx.session.data.n = 1);
  assert.ok(await logged(visit) < 2 * first);
  assert.deepEqual(rig.start().sessions.get(key), JSON.parse(JSON.stringify(engine.sessions.get(key))));
});

Deno.test("a hub that opens loads no store until it is read", async () => {
  using rig = new Rig(create());
  const engine = rig.start();
  for (const id of "abcd") engine.transact((tx) => tx.set(`/any/${id}`, { n: 0, text: id.repeat(100_000) }));
  await engine.written();
  engine.batches.state.log.checkpoint();
  for (const id of "abcd") engine.transact((tx) => tx.update(`/any/${id}`, (value) => value.n++));
  await engine.written();
  const { sql } = rig.database;
  const [all, loaded] = [sql.all.bind(sql), []];
  sql.all = (
    query,
    ...params
  ) => (loaded.push(...params.filter((one) => /^store:/.test(one))), all(query, ...params));
  assert.equal(rig.start().reader.get("/any/c").n, 1);
  assert.deepEqual(loaded, ["store:/any/c"]);
});

Deno.test("hubs that share too little memory still agree with a plain model, through restarts", async () => {
  const random = seededRandom(seed);
  using rig = new Rig(create({ memoryBytes: 300_000 }));
  const hubs = ["a", "b", "c"].map((name) => ({ name, engine: rig.start(name), model: new Map() }));
  for (let step = 0; step < 1500; step++) {
    const hub = random.pick(hubs);
    const { engine, model } = hub;
    const key = `/any/${random.below(30)}`;
    assert.deepEqual(engine.reader.get(key), model.get(key) ?? null);
    engine.transact((tx) => {
      if (random() < 0.1) tx.delete(key);
      else if (!tx.get(key)) tx.set(key, { steps: [], text: "x".repeat(random.below(30_000)) });
      else tx.update(key, (value) => value.steps.push(step));
      model.set(key, structuredClone(tx.get(key)));
    });
    if (random() < 0.3) await engine.written();
    if (random() > 0.01) continue;
    await engine.written();
    engine.batches.close();
    if (random() < 0.5) rig.database.emptyJournal();
    hub.engine = rig.start(hub.name);
  }
  await Promise.all(hubs.map(({ engine }) => engine.written()));
  assert.ok(rig.count("uplink_records") > 60, "they had to checkpoint");
});

Deno.test("a range of records is that of a sorted array, whatever is in memory and what on disk", async () => {
  const random = seededRandom(seed);
  using rig = new Rig(create());
  const engine = rig.start();
  const model = new Set();
  const letters = ["a", "b", "é", "\uffff", "\ue000", "😀"];
  const someKey = () =>
    "x:" + Array.from({ length: 1 + random.below(3) }, () => random.pick(letters)).join("");
  for (let step = 0; step < 1000; step++) {
    const { batch, records, log } = engine.batches.state;
    const key = someKey();
    if (random() < 0.4) batch.put(key, undefined), model.delete(key);
    else batch.put(key, {}), model.add(key);
    const [from, to, limit, reverse] = [someKey(), someKey(), 1 + random.below(20), random() < 0.5];
    const within = [...model].filter((key) => compareKeys(from, key) <= 0 && compareKeys(key, to) < 0).sort(
      compareKeys,
    );
    assert.deepEqual(
      records.keys({ from, to, limit, reverse }),
      (reverse ? within.reverse() : within).slice(0, limit),
    );
    if (random() < 0.02) await engine.written(), log.checkpoint();
  }
  await engine.written();
});

Deno.test("many timers take one, fire in order, and leave none behind", () => {
  const random = seededRandom(seed);
  const real = new Set();
  let time = 0;
  const after = (ms, task) => {
    const timer = { time: time + ms, task, cancel: () => real.delete(timer) };
    real.add(timer);
    return timer;
  };
  const queue = new TimerQueue({ steady: () => time, after }, assert.fail);
  const [fired, expected] = [[], []];
  for (let i = 0; i < 2000; i++) {
    const ms = random.below(1000);
    const timer = queue.after(ms, () => fired.push([ms, time]));
    if (random() < 0.3) timer.cancel();
    else expected.push([ms, ms]);
  }
  for (const timer of real) {
    assert.equal(real.size, 1);
    timer.cancel();
    time = timer.time;
    timer.task();
  }
  assert.deepEqual(fired, expected.sort(([a], [b]) => a - b));
  queue.after(1, assert.fail).cancel();
  assert.equal(real.size, 0);
});
