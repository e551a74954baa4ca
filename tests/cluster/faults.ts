// What can befall a cluster. Each strikes at once, and resolves when the fault is over.
// `recovered()` resolves once every client has heard from the hub again.
import assert from "node:assert/strict";
import { sleep, until } from "../harness/wait.ts";
import { PATIENCE_MS } from "./cluster.ts";
import { hibernate } from "./quiet.ts";

/** A lease lasts 20 s. */
const OUTAGE_MS = 30_000;

export const FAULTS = {
  async kill({ cluster, owner }) {
    await cluster.destroy(owner);
  },

  async stop({ owner }) {
    assert.equal((await owner.process.stop("SIGTERM")).code, 0);
  },

  async freeze({ owner, recovered }) {
    owner.process.signal("SIGSTOP");
    await recovered();
    // It wakes with a hub in memory that has since moved on, and with actions in its sockets.
    owner.process.signal("SIGCONT");
    await until(() => owner.process.ended || owner.isReady(), PATIENCE_MS);
  },

  async add({ cluster }) {
    await cluster.addNode();
  },

  hibernate: ({ cluster }) => hibernate(cluster),

  /** The node of some clients dies, and the hub's does not. */
  async edge({ cluster, owner }) {
    const load = (node) => cluster.balancer.connectionsTo(node);
    const [busiest] = cluster.nodes.filter((node) => node !== owner).sort((a, b) => load(b) - load(a));
    assert.ok(load(busiest) > 0);
    await cluster.destroy(busiest);
  },

  /** Each node in turn is stopped and replaced, as in a deploy. */
  async roll({ cluster }) {
    for (const node of cluster.nodes) {
      assert.equal((await node.process.stop("SIGTERM")).code, 0);
      await cluster.addNode();
    }
  },

  async "bucket-down"({ cluster }) {
    const size = cluster.nodes.length;
    cluster.bucketNetwork.disconnect();
    await sleep(OUTAGE_MS);
    cluster.bucketNetwork.offline = false;
    await cluster.growTo(size);
  },

  /** Unlike one that is down, it carries out old requests when it comes back. */
  async "bucket-frozen"({ cluster }) {
    const size = cluster.nodes.length;
    cluster.bucket.process.signal("SIGSTOP");
    await sleep(OUTAGE_MS);
    cluster.bucket.process.signal("SIGCONT");
    await cluster.growTo(size);
  },
};
