// An entry must run with nobody visiting its hub, whatever has become of the alarm.
import assert from "node:assert/strict";
import { Platform } from "./platform/platform.ts";

const MINUTE = 60_000;
const DAY = 24 * 60 * MINUTE;

function fault() {
  throw new Error("The platform fails");
}

/** A hub whose entry is due in a minute. `ran` waits for its event without waking the hub. */
async function withEntry() {
  const platform = await Platform.start();
  const { clock } = platform;
  const object = platform.object();
  await clock.finish(platform.hub().schedule("/note", "due", { after: MINUTE }));
  await clock.pass(1000);
  const ran = async (text = "due", patience = 2 * MINUTE) => {
    let written = false;
    object.before.exec = (_, ...params) =>
      written ||= params.some((param) => `${param}`.includes("/notes") && `${param}`.includes(text));
    await clock.until(() => written, patience);
    const notes = await clock.finish(platform.hub().get("/notes"));
    assert.equal(notes.filter((note) => note === text).length, 1);
  };
  return { platform, clock, object, ran };
}

const FAULTS = {
  "storage": (object) => object.before.exec = fault,
  "the wake": (object) => object.before.getWebSockets = fault,
  "the constructor's read of the alarm": ({ before }) => before.getAlarm = before.exec = fault,
  "the constructor's read of the name": (object) =>
    Object.assign(object, { named: false }).before.exec = fault,
};

for (const [what, begin] of Object.entries(FAULTS)) {
  Deno.test(`an entry runs after ${what} has failed for longer than the runtime retries`, async () => {
    const { platform, clock, object, ran } = await withEntry();
    begin(object);
    for (let seconds = 0; seconds < 1200; seconds += 10) {
      object.hibernate();
      await clock.pass(10_000);
    }
    // The waits grow, though the object forgets all between them.
    assert.ok(object.rings.length > 15 && object.rings.length < 50, `${object.rings.length} rings`);
    assert.ok(platform.errors.some(({ cause }) => cause?.message === "The platform fails"));
    object.before = {};
    await ran();
  });
}

Deno.test("if the write of the next alarm dies with its object, the runtime's retry is not lost", async () => {
  const { clock, object, ran } = await withEntry();
  object.hibernate();
  let deaths = 0;
  object.before = { exec: fault, setAlarm: () => deaths++ % 3 < 2 && object.reset() };
  await clock.pass(20 * MINUTE);
  assert.ok(deaths > 7);
  object.before = {};
  await ran();
});

Deno.test("an entry runs after its object was reset in each of many alarms", async () => {
  const { clock, object, ran } = await withEntry();
  object.hibernate();
  object.before.exec = () => object.reset();
  await clock.pass(20 * MINUTE);
  await ran();
});

Deno.test("an alarm that could not be set is reported, and is set again", async () => {
  const { platform, clock, object, ran } = await withEntry();
  object.before.setAlarm = fault;
  await clock.finish(platform.hub().schedule("/note", "soon", { after: 2000 }));
  await clock.until(() => platform.errors.length === 3);
  assert.ok(platform.errors.every(({ source }) => source === "the alarm"));
  object.before = {};
  await ran("soon", 10_000);
});

for (const [where, sleeps] of [["a sleeping object", true], ["an object in memory", false]]) {
  Deno.test(`in ${where}, an alarm that is days overdue does not block new ones`, async () => {
    const { platform, clock, object, ran } = await withEntry();
    object.loseAlarm();
    await clock.pass(3 * DAY);
    if (sleeps) object.hibernate();
    await clock.finish(platform.hub().schedule("/note", "later", { after: 5000 }));
    await ran("later", 6000);
  });
}

Deno.test("a wake leaves alone an alarm that is not overdue, and an alarm that works rings once", async () => {
  const { platform, clock, object, ran } = await withEntry();
  const set = [];
  object.before.setAlarm = (time) => set.push(time);
  object.hibernate();
  await clock.finish(platform.hub().get("/notes"));
  assert.deepEqual(set, []);
  object.hibernate();
  await ran();
  await clock.pass(2 * MINUTE);
  assert.deepEqual([object.rings.length, platform.errors], [1, []]);
});
