// What must hold of the fixture's bank (../fixture/bank.ts) once the chaos is over.
import assert from "node:assert/strict";
import { becomes } from "../harness/wait.ts";

const OPENING_BALANCE = 1_000_000;

const multiples = (step, most) => Array.from({ length: Math.floor(most / step) }, (_, i) => (i + 1) * step);
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** Each writer has a `scene` and a `payee` among `scenes`, and has made `each` deals. Returns what it counted. */
export async function audit(scenes, writers, each, patience) {
  const paid = multiples(3, each);
  const counts = { payments: paid.length * writers.length, fired: 0, cancelled: 0, tasks: 0 };
  for (const scene of scenes) {
    const own = writers.filter((writer) => writer.scene === scene);
    const payers = writers.filter((writer) => writer.payee === scene);
    const named = (step) =>
      own.flatMap(({ name }) => multiples(step, each).map((n) => `${name}-${n}`)).sort();
    const { host } = scene;

    await becomes(
      async () => {
        const deposits = await host.get("/bank/deposits");
        return payers.every(({ name }) => deposits[name]?.includes(paid.at(-1)));
      },
      true,
      patience,
    );
    const deposits = Object.fromEntries(payers.map(({ name }) => [name, paid]));
    assert.deepEqual(await host.get("/bank/deposits"), deposits, "every payment came once, and in order");
    await becomes(() => host.scheduled(), [], patience);

    const timers = await host.get("/bank/timers");
    assert.deepEqual(Object.keys(timers).sort(), named(5), "no timer was lost");
    for (const [name, fates] of Object.entries(timers)) {
      assert.match(fates.join(), /^(fired|cancelled)$/, `the timer ${name} came to one end, and not early`);
      counts[fates[0]]++;
    }
    const tasks = await host.get("/bank/tasks");
    assert.deepEqual(Object.keys(tasks).sort(), named(25), "no task was lost");
    for (const [name, [id, ...rest]] of Object.entries(tasks)) {
      assert.deepEqual([...new Set([id, ...rest]), rest.at(-1)], [id, "done", "done"], `${name} kept its id`);
      counts.tasks++;
    }
  }
  const total = async () => sum(await Promise.all(scenes.map(({ host }) => host.get("/balance"))));
  await becomes(total, scenes.length * OPENING_BALANCE, patience);
  return counts;
}
