// A plugin adds a kind of key through the declared hooks. The server is a stub that each test speaks for.
import assert from "node:assert/strict";
import { Uplink } from "../../client.ts";
import { startWith } from "../../client/ssr.ts";
import { until } from "../harness/wait.ts";

const KEY = "/counter/a";

const counters = {
  "~install"({ hooks }) {
    hooks.reducers.push({
      owns: (key) => key.startsWith("/counter/"),
      reduce(held, { value, diff }) {
        if (!diff) return value;
        if (diff.some(([step]) => step !== "add")) throw new RangeError("Unknown step");
        return diff.reduce((sum, [, amount]) => sum + amount, held);
      },
    });
  },
};

/** A client that is subscribed to `KEY` and to a store, once the stub has accepted its handshake. */
async function connect(...plugins) {
  const [sent, values] = [[], []];
  let events;
  const stub = {
    transport: () => (_, given) => {
      events = given;
      return { send: (frame) => sent.push(JSON.parse(frame)), close() {} };
    },
  };
  const client = new Uplink({ url: "http://localhost/uplink", plugins: [stub, ...plugins] });
  client.subscribeTo(KEY, (value) => values.push(value));
  client.subscribeTo("/store", () => {});
  const next = (type) => until(() => sent.find((message) => message.type === type));
  const handshake = await next("handshake");
  const receive = (...messages) => events.onFrame(JSON.stringify(messages));
  receive({ type: "handshake-ack", epoch: "e", cursor: 0, session: "s", user: null, can: ["sub"] });
  let cursor = 0;
  const commit = (...updates) =>
    receive(...updates.map((one) => ({ type: "update", key: KEY, ...one })), {
      type: "at",
      cursor: ++cursor,
    });
  return { client, handshake, values, next, receive, commit, [Symbol.dispose]: () => client.close() };
}

Deno.test("a plugin's reducer takes the updates of its keys, and no others", async () => {
  using page = await connect(counters);
  page.commit({ version: 1, value: 1 }, { key: "/store", version: 1, value: [] });
  page.commit(
    { version: 2, from: 1, diff: [["add", 3], ["add", 1]] },
    { key: "/store", version: 2, from: 1, diff: [{ op: "add", path: "/0", value: "x" }] },
  );
  assert.deepEqual([page.values, page.client.get("/store")], [[1, 5], ["x"]]);
});

for (
  const [what, update] of [["another version", { from: 7, diff: [["add", 3]] }], ["a throw", {
    from: 1,
    diff: [["halve"]],
  }]]
) {
  Deno.test(`a reducer's key gets a snapshot after ${what}`, async () => {
    using page = await connect(counters);
    page.commit({ version: 1, value: 1 });
    page.commit({ version: 8, ...update });
    const { key, sub } = await page.next("subscribeTo");
    page.receive({ type: "subscribed", sub });
    page.commit({ version: 8, value: 20 });
    assert.deepEqual([key, page.values], [KEY, [1, 20]]);
  });
}

Deno.test("a preloaded key takes its reducer's diffs, whichever plugin is listed first", async () => {
  const preload = () => startWith({ epoch: "e", stores: { [KEY]: { version: 4, value: 10 } } });
  for (const plugins of [[preload(), counters], [counters, preload()]]) {
    using page = await connect(...plugins);
    page.commit({ version: 5, from: 4, diff: [["add", 3]] });
    assert.deepEqual([page.handshake.stores[KEY], page.values], [4, [10, 13]]);
  }
});

Deno.test("each listener for commits hears of a whole commit, once the stores show it", async () => {
  const heard = [];
  const listener = {
    "~install": ({ hooks, stores }) => hooks.on("commit", () => heard.push(stores.copies.get(KEY).shown)),
  };
  using page = await connect(counters, listener, listener);
  page.receive({ type: "update", key: KEY, version: 1, value: 1 }, { type: "more" });
  assert.deepEqual(heard, []);
  page.commit({ version: 2, from: 1, diff: [["add", 1]] });
  assert.deepEqual(heard, [2, 2]);
});
