// A page with the released client and today's, so that a test can deploy between two visits.
import { Uplink } from "../../client.ts";
import { list } from "../../client/lists.ts";
import { persistOutbox, persistStores } from "../../client/persist.ts";
import { startWith } from "../../client/ssr.ts";
import * as released from "./built/7fb5c6c/client.js";

const BUILDS = { released, today: { Uplink, list, persistOutbox, persistStores, startWith } };

/** `uses` names the plugins: "outbox", "stores" and "preload". */
function start(build, uses, options) {
  const { Uplink, list, persistOutbox, persistStores, startWith } = BUILDS[build];
  const settled = [];
  const plugins = {
    outbox: () =>
      persistOutbox({
        onSettled: ({ action, result, error }) => settled.push([action, error?.code ?? result]),
        optimistic: ({ action, params }) =>
          action === "/append" ? { "/list": (items) => void items.push(`${params}?`) } : undefined,
      }),
    stores: () => persistStores(),
    preload: () => startWith(JSON.parse(document.getElementById("preloaded").textContent)),
  };
  const client = new Uplink({
    reconnect: () => 50,
    plugins: uses.map((name) => plugins[name]()),
    ...options,
  });
  client.on("error", () => {});
  const watch = () => {
    const keys = ["/list", "/any/large", "/views/mine"];
    for (const key of keys) client.subscribeTo(key, () => {});
    const window = list(client, "/entries/all", { last: 2 });
    globalThis.shown = () => {
      const [items, large, mine] = keys.map((key) => client.get(key));
      return { items, large: large?.n, mine, window: window.page?.items.map(({ value }) => value[1]) };
    };
  };
  Object.assign(globalThis, { client, settled, watch });
}

const answered = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

/** All that is in IndexedDB as one text, however it is laid out. */
async function allStored() {
  const rows = [];
  for (const { name } of await indexedDB.databases()) {
    const database = await answered(indexedDB.open(name));
    for (const table of database.objectStoreNames) {
      rows.push(await answered(database.transaction(table).objectStore(table).getAll()));
    }
    database.close();
  }
  return JSON.stringify(rows);
}

Object.assign(globalThis, { start, allStored });
