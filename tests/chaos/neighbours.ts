// What goes wrong beside the writers' hubs: the disk fills, hubs are damaged, and a client is hostile.
import { Scene } from "../harness/suite.ts";
import { seededRandom, sleep, until } from "../harness/wait.ts";
import { ATTACKS, PILE_ITEMS } from "./attacks.ts";
import { DAMAGE } from "./damage.ts";
import { fillDisk } from "./full_disk.ts";
import { Victim } from "./victim.ts";
import { Witness } from "./witness.ts";

const LEAST_REFUSALS = 10;

export class Neighbours {
  problems = [];
  /** While this is set, the writers do not wait for the next fault. */
  diskIsFull = false;
  #done = { fills: 0, damaged: 0, attacks: 0 };
  #attacking = Promise.resolve();

  /** The disk fills `fills` times. Each attack is made `sieges` times. With `damage`, each kind of it is done. */
  constructor(server, tmpfs, { seed, fills = 0, sieges = 0, damage = false }) {
    Object.assign(this, { server, tmpfs, seed, fills, sieges });
    this.witness = new Witness(server, this.problems);
    this.besieged = new Scene(server);
    this.victims = DAMAGE.filter(({ only = server.runtime }) => damage && only === server.runtime)
      .map((kind) => new Victim(server, kind));
  }

  async start() {
    await Promise.all(this.victims.map((victim) => victim.start()));
    if (this.sieges > 0) await this.besieged.host.dispatch("/pile", [PILE_ITEMS, 10]);
    await this.witness.start();
  }

  /** Each is to `strike` within the first `share` of the actions, so that the writers have work left to do. */
  get faults() {
    const attacks = Array(this.sieges).fill(ATTACKS).flat();
    return [
      ...Array(this.fills).fill({ share: 0.7, strike: (run) => this.#fill(run) }),
      ...this.victims.length > 0 ? [{ share: 0.3, strike: () => this.#damage() }] : [],
      ...attacks.map((attack, i) => ({ share: 0.8, strike: () => this.#attack(attack, this.seed + i) })),
    ];
  }

  /** An outage waits for this. It would cut an attack short, and a kill would hide a death. */
  attacksEnded() {
    return this.#attacking;
  }

  /** Returns what it counted. */
  async check(patience) {
    await this.attacksEnded();
    for (const victim of this.victims) await victim.check(patience);
    return { ...this.#done, longestPause: await this.witness.check(patience) };
  }

  [Symbol.dispose]() {
    for (const part of [this.witness, ...this.victims]) part.stop();
  }

  async #fill({ scenes, done, random, patience }) {
    await this.attacksEnded();
    await this.server.outage("full", async () => {
      const free = await fillDisk(this.server, this.tmpfs, scenes);
      const before = done.refusals;
      this.diskIsFull = true;
      await until(() => done.refusals >= before + LEAST_REFUSALS || this.problems.length, patience);
      // Timers, tasks and messages meet the full disk too.
      await sleep(150 + random.below(150));
      this.diskIsFull = false;
      // Every other time, the server has to start on the full disk.
      if (this.#done.fills % 2 === 1) await this.server.restart();
      await free();
    });
    this.#done.fills++;
  }

  async #damage() {
    await this.attacksEnded();
    await this.server.restart(() => this.victims.forEach((victim) => victim.harm()));
    this.#done.damaged += this.victims.length;
  }

  /** The writers go on meanwhile, so an attack has random numbers of its own. */
  #attack(attack, seed) {
    this.#attacking = this.#attacking.then(() => attack(this.besieged, seededRandom(seed))).then(
      () => this.#done.attacks++,
      (error) => this.problems.push(`the attack ${attack.name}: ${error.message}`),
    );
  }
}
