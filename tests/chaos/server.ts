import assert from "node:assert/strict";
import { Server } from "../harness/servers.ts";

const HEAP_MB = 256;

/** The log is short so that it is trimmed during a run. */
export const LIMITS = { heartbeatMs: 250, retryMs: 50, retentionBytes: 2 * 2 ** 20 };

/** The chaos test's server. It has a bounded heap on Deno, and knows when the test has made it unable to work. */
export class ChaosServer extends Server {
  /** Each has a `kind`, and runs `from` one time `to` another. */
  outages = [];
  #death = Promise.withResolvers();
  #killed = new WeakSet();

  constructor(runtime, data) {
    const entry = `tests/chaos/fixture/${runtime === "deno" ? "deno" : "worker"}.ts`;
    super(runtime, { limits: LIMITS }, {
      entry,
      data,
      flags: [`--v8-flags=--max-old-space-size=${HEAP_MB}`],
    });
  }

  /** Settles as `work` does, unless the server ends first, other than by `kill`. */
  async survives(work) {
    const status = await Promise.race([work.then(() => {}, () => {}), this.#death.promise]);
    if (!status) return work;
    await this.process.drained;
    assert.fail(`The server died (${status.signal ?? status.code}):\n${this.process.output.slice(0, 1500)}`);
  }

  async start() {
    await super.start();
    const { process } = this;
    process.status.then((status) => this.#killed.has(process) || this.#death.resolve(status));
    return this;
  }

  kill() {
    if (this.process) this.#killed.add(this.process);
    return super.kill();
  }

  restart(whileDown) {
    return this.outage("down", async () => {
      await this.kill();
      whileDown?.();
      await this.start();
    });
  }

  async outage(kind, work) {
    const outage = { kind, from: Date.now(), to: Infinity };
    this.outages.push(outage);
    await work();
    outage.to = Date.now();
  }

  /** Whether there has been an outage of this kind at any moment since `time`. */
  was(kind, time) {
    return this.outages.some((outage) => outage.kind === kind && outage.to >= time);
  }
}
