// Clients that time a cluster's stalls.
import assert from "node:assert/strict";
import { sleep } from "../harness/wait.ts";
import { PATIENCE_MS } from "./cluster.ts";

const PAUSE_MS = 250;

/** A client with the default timeouts and backoff, which acts now and then and times its answers. */
export class Probe {
  answers = [];
  longest = 0;
  lastBegun = 0;
  #running = true;

  constructor(client, transport) {
    Object.assign(this, { client, transport });
    this.ended = this.#run().catch((error) => this.error = error);
  }

  async stop() {
    this.#running = false;
    await this.ended;
    assert.ifError(this.error);
  }

  answeredSince(time) {
    assert.ifError(this.error);
    return this.lastBegun > time;
  }

  async #run() {
    for (; this.#running; await sleep(PAUSE_MS)) {
      const begun = performance.now();
      this.answers.push(await this.client.dispatch("/ping", undefined, { timeout: PATIENCE_MS }));
      this.longest = Math.max(this.longest, performance.now() - begun);
      this.lastBegun = begun;
    }
  }
}

/** A client that only subscribes, and so has only its heartbeat to tell it of a dead link. */
export class Watcher {
  longest = 0;
  #last;

  constructor(client) {
    this.client = client;
    client.subscribeTo("/ping", () => {
      const now = performance.now();
      this.longest = Math.max(this.longest, now - (this.#last ?? now));
      this.#last = now;
    });
  }
}
