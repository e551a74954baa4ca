// A stand-in for Workers and Durable Objects, on virtual time. It has what Cloudflare documents and local workerd
// cannot be made to do: builds side by side, lost alarms, resets and overload.
import { browserGlobals } from "./browser.ts";
import { Clock } from "./clock.ts";
import { DurableObjectStandIn } from "./durable_object.ts";
import { sandbox } from "./sandbox.ts";
import { socketGlobals } from "./sockets.ts";

const [WORKERS, PAGES] = await Promise.all([
  { today: "tests/deploys/fixture/stand_in.ts", released: "tests/released/built/7fb5c6c/audience_worker.js" },
  { today: "tests/deploys/fixture/page.ts", released: "tests/released/built/7fb5c6c/client.js" },
].map(async (entries) => ({
  today: await sandbox(entries.today),
  released: await sandbox(entries.released),
})));

export const URL_OF_APP = "https://app.test/uplink";
const LATENCY_MS = 10;

export class Platform {
  clock = new Clock();
  /** The isolate that has the Worker, and each object that starts from now on. */
  deployed;
  /** What the app's `onError` was given, in all builds. */
  errors = [];
  /** The requests that browsers made, each with its `time` and `url`. */
  requests = [];
  #objects = new Map();
  #deploys = 0;
  #pages = {};

  static async start(options) {
    const platform = new Platform();
    await platform.deploy(options);
    for (const release in PAGES) platform.#pages[release] = await platform.page(release);
    return platform;
  }

  /** `id` is Cloudflare's for this deploy, or null without that binding. The rest is for `createApp`. */
  async deploy({ id = `deploy-${++this.#deploys}`, release = "today", ...config } = {}) {
    const env = {
      UPLINK: { idFromName: (name) => name, get: (name) => this.#stub(name) },
      CF_VERSION_METADATA: id === null ? undefined : { id },
      CONFIG: JSON.stringify(config),
      onError: (error, context) => void this.errors.push(Object.assign(error, context)),
    };
    const sockets = socketGlobals(this.clock);
    const globals = { ...this.clock.globals, ...sockets, globalThis: { __proto__: globalThis, ...sockets } };
    const workers = { env, DurableObject: class {} };
    this.deployed = { ...await WORKERS[release]({ ...globals, workers }), env };
  }

  object(name = "hub-1") {
    if (!this.#objects.has(name)) this.#objects.set(name, new DurableObjectStandIn(this, name));
    return this.#objects.get(name);
  }

  hub(name = "hub-1") {
    return this.deployed.uplink.hub(name);
  }

  /** The client's exports, in a browser whose requests `send` carries. */
  page(release = "today", send = this.fetch) {
    return PAGES[release](browserGlobals(this.clock, send));
  }

  client({ release = "today", sharesTabs, ...options } = {}) {
    const { Uplink, shareAcrossTabs } = this.#pages[release];
    const plugins = sharesTabs ? [shareAcrossTabs()] : [];
    return new Uplink({ url: URL_OF_APP, hub: "hub-1", plugins, ...options });
  }

  follow(...args) {
    return this.#pages.today.follow(...args);
  }

  fetch = async (request) => {
    this.requests.push({ time: this.clock.now, url: request.url });
    await new Promise((resolve) => this.clock.after(LATENCY_MS, resolve));
    return await this.deployed.default.fetch(request);
  };

  #stub(name) {
    const object = this.object(name);
    const call = (method) => async (...args) =>
      structuredClone(await object.request(method, structuredClone(args)));
    return {
      fetch: (request) => object.request("fetch", [request]),
      invoke: call("invoke"),
      setListed: call("setListed"),
      listHubs: call("listHubs"),
    };
  }
}
