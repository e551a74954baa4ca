// A page whose client has the store cache, and keeps the frames that it gets.
import { Uplink } from "../../client.ts";
import { list } from "../../client/lists.ts";
import { persistStores } from "../../client/persist.ts";
import { startWith } from "../../client/ssr.ts";

globalThis.received = [];
const tap = {
  transport: (next) => (name, events) =>
    next(name, { ...events, onFrame: (frame) => (received.push(frame), events.onFrame(frame)) }),
};

globalThis.start = ({ preloaded, cacheFirst, ...options }) => {
  const plugins = [...preloaded ? [startWith(preloaded)] : [], persistStores()];
  if (cacheFirst) plugins.reverse();
  globalThis.client = new Uplink({ ...options, user: null, plugins: [...plugins, tap] });
};

/** Opens the window, and closes it once it has given its values. */
globalThis.readWindow = () =>
  new Promise((resolve) => {
    const window = list(client, "/items", { last: 3 });
    window.subscribe(({ items }) => {
      window.close();
      resolve(items.map(({ value }) => value));
    });
  });
