import assert from "node:assert/strict";
import { Scene } from "../harness/suite.ts";
import { sleep, until } from "../harness/wait.ts";
import { TREASURE } from "./damage.ts";
import { LIMITS } from "./server.ts";

const PERIOD_MS = 100;
const PILE_BYTES = 500_000;

/** A hub that suffers one kind of `DAMAGE`. Its timer repeats, and it is called until the end. */
export class Victim {
  #stopped = false;
  #reported = false;
  #failedCalls = 0;
  #errors = [];

  constructor(server, damage) {
    const { hub, host } = new Scene(server);
    Object.assign(this, { server, damage, hub, host });
  }

  async start() {
    const { hub, host } = this;
    await host.dispatch("/fill", ["/any/treasure", 25_000, hub]);
    // Until a checkpoint the store is only in the log.
    await until(async () => {
      await host.dispatch("/appraise");
      return (await host.sql(`SELECT 1 FROM uplink_records WHERE ${TREASURE}`)).length > 0;
    });
    await host.schedule("/appraise", null, { every: PERIOD_MS });
  }

  /** While the server is down. */
  harm() {
    this.damage.apply(this.server, this.hub);
    this.#keepCalling();
  }

  async check(patience) {
    // A hub that has only lost its old log may go on answering.
    const noticed = () => this.#reported && (this.damage.needsTrim || this.#failedCalls > 0);
    await until(noticed, patience).catch(() => {
      const seen = `${this.#failedCalls} calls failed, and onError had ${
        JSON.stringify(this.#errors.slice(-2))
      }`;
      assert.fail(`The hub with ${this.damage.name} must fail, and tell onError why. ${seen}`);
    });
  }

  stop() {
    this.#stopped = true;
  }

  async #keepCalling() {
    const { host, server, damage } = this;
    const most = damage.needsTrim ? 2 * LIMITS.retentionBytes : 0;
    for (let piled = 0; !this.#stopped; await sleep(PERIOD_MS)) {
      const sent = Date.now();
      try {
        if (piled < most) await host.dispatch("/pile", [1, PILE_BYTES]).then(() => piled += PILE_BYTES);
        await host.dispatch("/appraise");
      } catch {
        if (!server.was("down", sent) && !server.was("full", sent)) this.#failedCalls++;
      }
      if (this.#reported) continue;
      // A kill loses what `onError` was given, so it is not left for the end.
      this.#errors = await host.observed("errors").catch(() => []);
      this.#reported = this.#errors.some(({ message }) => damage.error.test(message));
    }
  }
}
