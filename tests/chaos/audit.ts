// What must hold of the fixture's bank (../fixture/bank.ts) once the chaos is over.
import assert from "node:assert/strict";
import { becomes } from "../harness/wait.ts";

const OPENING_BALANCE = 1_000_000;

const multiples = (step, { ran }) => ran.filter((n) => n % step === 0);
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

const paidBy = (writers) => writers.flatMap((writer) => multiples(3, writer));

/**
 * Each writer has a `scene` and a `payee` among `scenes`, and has made the deals whose numbers are in `ran`.
 * Nothing may show of any other. Returns what it counted.
 */
export async function audit(scenes, writers, patience) {
  const counts = { payments: paidBy(writers).length, fired: 0, cancelled: 0, tasks: 0 };
  for (const scene of scenes) {
    const own = writers.filter((writer) => writer.scene === scene);
    const payers = writers.filter((writer) => writer.payee === scene);
    const named = (step) =>
      own.flatMap((writer) => multiples(step, writer).map((n) => `${writer.name}-${n}`)).sort();
    const { host } = scene;

    await becomes(
      async () => {
        const deposits = await host.get("/bank/deposits");
        return payers.every((payer) => deposits[payer.name]?.includes(multiples(3, payer).at(-1)));
      },
      true,
      patience,
    );
    const deposits = Object.fromEntries(payers.map((payer) => [payer.name, multiples(3, payer)]));
    assert.deepEqual(await host.get("/bank/deposits"), deposits, "every payment came once, and in order");
    await becomes(() => host.scheduled(), [], patience);

    const timers = await host.get("/bank/timers");
    assert.deepEqual(Object.keys(timers).sort(), named(5), "no timer was lost");
    for (const [name, fates] of Object.entries(timers)) {
      assert.match(fates.join(), /^(fired|cancelled)$/, `the timer ${name} came to one end, and not early`);
      counts[fates[0]]++;
    }
    for (const writer of own) {
      const spared = multiples(5, writer).filter((n) => n % 10 !== 0 || !writer.ran.includes(n + 3));
      const cancelled = spared.filter((n) => timers[`${writer.name}-${n}`][0] === "cancelled");
      assert.deepEqual(cancelled, [], "no refused action cancelled a timer");
    }
    const tasks = await host.get("/bank/tasks");
    assert.deepEqual(Object.keys(tasks).sort(), named(25), "no task was lost");
    for (const [name, [id, ...rest]] of Object.entries(tasks)) {
      assert.deepEqual([...new Set([id, ...rest]), rest.at(-1)], [id, "done", "done"], `${name} kept its id`);
      counts.tasks++;
    }
  }
  for (const scene of scenes) {
    const spent = paidBy(writers.filter((writer) => writer.scene === scene));
    const received = paidBy(writers.filter((writer) => writer.payee === scene));
    // One coin of each payment comes back as change.
    const balance = OPENING_BALANCE - sum(spent) + spent.length + sum(received) - received.length;
    await becomes(() => scene.host.get("/balance"), balance, patience);
  }
  return counts;
}
