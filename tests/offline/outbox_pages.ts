import { pendingActions, persistOutbox } from "../../client/persist.ts";
import { MemoryStorage } from "../harness/memory_storage.ts";
import { until } from "../harness/wait.ts";

/** The pages of one browser. Each is offline until its `connect()`. */
export async function outboxPages(scene, storage = new MemoryStorage()) {
  const proxy = await scene.proxy();
  const settled = [];
  const onSettled = ({ params, error }) => settled.push([params, error?.code ?? "ran"]);

  function open({ online = false, outbox, code = { persistOutbox }, plugins = [], ...options } = {}) {
    const user = options.user ?? null;
    const network = { online };
    const credentials = () => network.online ? user ?? undefined : Promise.reject(new Error("No network"));
    const all = {
      url: proxy.url,
      hub: scene.hub,
      user,
      credentials,
      transports: [scene.transport],
      reconnect: () => 10,
      plugins: [...plugins, code.persistOutbox({ storage, onSettled, ...outbox })],
      ...options,
    };
    const page = code.Uplink ? new code.Uplink(all) : scene.client(all);
    scene.cleanups.push(() => page.close());
    page.connect = () => (network.online = true, until(() => page.state === "open"));
    page.disconnect = () => (network.online = false, proxy.cut(), until(() => page.state !== "open"));
    return page;
  }

  /** A page that dispatches offline and is closed. */
  async function leave(items, { action = "/append", ...options } = {}) {
    const page = open(options);
    const outcomes = Promise.allSettled(items.map((item) => page.dispatch(action, item)));
    page.close();
    await outcomes;
  }

  const pending = (options) => pendingActions({ url: proxy.url, user: null, storage, ...options });
  return { proxy, storage, settled, open, leave, pending, list: () => scene.host.get("/list") };
}

/** Replaces a member until the test ends. */
export function replace(scene, owner, name, value) {
  const original = Object.getOwnPropertyDescriptor(owner, name);
  Object.defineProperty(owner, name, { configurable: true, ...value });
  scene.cleanups.push(() => original ? Object.defineProperty(owner, name, original) : delete owner[name]);
}
