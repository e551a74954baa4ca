// Healthy hubs that do the same work ten times a second. A pause in that shows that another hub held them up.
import assert from "node:assert/strict";
import { Scene } from "../harness/suite.ts";
import { sleep, until } from "../harness/wait.ts";

const PERIOD_MS = 100;
/** Leaves room for a busy machine, and is half of the time after which a failed write is tried again. */
const LONGEST_PAUSE_MS = 5000;

/** The longest time between two of `times`, less the outages in it. */
function longestPause(times, outages) {
  const pauses = times.slice(1).map((end, i) => {
    const shares = outages.map(({ from, to }) => Math.max(0, Math.min(to, end) - Math.max(from, times[i])));
    return shares.reduce((pause, share) => pause - share, end - times[i]);
  });
  return Math.max(...pauses);
}

export class Witness {
  #stopped = false;

  constructor(server, problems) {
    Object.assign(this, { server, problems });
    // Nothing calls the first two, so only their alarms move them.
    [this.sender, this.receiver, this.called] = [1, 2, 3].map(() => new Scene(server));
  }

  async start() {
    await this.sender.host.schedule("/pulse/timer", this.receiver.hub, { every: PERIOD_MS });
    this.began = Date.now();
    this.#keepCalling();
  }

  /** Returns the longest pause. */
  async check(patience) {
    const ended = Date.now();
    const hubs = { action: this.called, timer: this.sender, task: this.sender, message: this.receiver };
    const pauses = {};
    for (const [kind, { host }] of Object.entries(hubs)) {
      const times = await until(async () => {
        const times = await host.get(`/pulses/${kind}`);
        return times.at(-1) > ended && times;
      }, patience);
      pauses[kind] = longestPause([this.began, ...times], this.server.outages);
    }
    const late = Object.entries(pauses).filter(([, ms]) => ms > LONGEST_PAUSE_MS);
    assert.deepEqual(late, [], `the healthy hubs' work was on time: ${JSON.stringify(pauses)}`);
    return Math.max(...Object.values(pauses));
  }

  stop() {
    this.#stopped = true;
  }

  async #keepCalling() {
    for (; !this.#stopped; await sleep(PERIOD_MS)) {
      const sent = Date.now();
      await this.called.host.dispatch("/pulse/note", "action").catch((error) => {
        if (this.server.was("down", sent) || this.server.was("full", sent)) return;
        this.problems.push(`a healthy hub's action failed: ${error.code}: ${error.message}`);
      });
    }
  }
}
