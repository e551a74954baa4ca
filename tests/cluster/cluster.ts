import assert from "node:assert/strict";
import { Cluster } from "../../scripts/cluster/cluster.ts";
import { reservePort } from "../../scripts/processes.ts";
import { Proxy } from "../harness/proxy.ts";

/** The longest that anything may take, a failover included. */
export const PATIENCE_MS = 120_000;

/** The fixture fails tasks and messages on purpose. The limits that decide a client's stall are the defaults. */
const CONFIG = { limits: { retryMs: 50 } };

/** The fixture app on a cluster. It can stand in for a `Server`. */
export class TestCluster extends Cluster {
  runtime = "workerd";
  origin = `http://127.0.0.1:${this.port}`;
  url = `${this.origin}/uplink`;

  constructor() {
    super(reservePort());
  }

  async start(size) {
    await this.open("tests/cluster/worker.ts", { vars: { CONFIG: JSON.stringify(CONFIG) } });
    await this.growTo(size);
    return this;
  }

  /** Nodes that start from now on reach the bucket through `bucketNetwork`. */
  async proxyBucket() {
    this.bucketNetwork = await Proxy.to(this.bucket.port);
    this.bucketPort = this.bucketNetwork.listener.address().port;
  }

  growTo(size) {
    return Promise.all(Array.from({ length: size - this.nodes.length }, () => this.addNode()));
  }

  /** A hub that has no owner gets `via`. */
  async ownerOf(hub, via = this) {
    const owner = await read(via, `/owner?hub=${hub}`);
    for (const node of this.nodes) if (await read(node, "/node") === owner) return node;
    assert.fail(`No node owns ${hub}`);
  }

  async destroy(node) {
    await node.process.stop("SIGKILL");
    await Deno.remove(node.disk, { recursive: true });
  }

  async [Symbol.asyncDispose]() {
    this.bucketNetwork?.close();
    await super[Symbol.asyncDispose]();
  }
}

async function read({ port }, path) {
  const response = await fetch(`http://127.0.0.1:${port}${path}`, {
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  const text = await response.text();
  assert.ok(response.ok, `${path}: ${response.status} ${text}`);
  return text;
}
