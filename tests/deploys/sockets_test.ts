// Sockets that hibernate through a deploy.
import assert from "node:assert/strict";
import { failsWith } from "../harness/wait.ts";
import { Platform, URL_OF_APP } from "./platform/platform.ts";

/** A client that has the look, and keeps its `closes` and what it `heard`. */
async function connect(platform, options) {
  const client = Object.assign(platform.client(options), { closes: [], heard: [] });
  client.on("close", ({ code }) => client.closes.push(code));
  client.subscribeTo("/look", () => {}, () => {});
  client.listenTo("/said", (text) => client.heard.push(text), () => {});
  await platform.clock.until(() => client.get("/look"));
  await platform.clock.pass(100);
  return client;
}

const CLIENTS = {
  "a WebSocket": { transports: ["ws"] },
  "an SSE stream": { transports: ["sse"] },
  "the WebSocket of a client of 0.2.0": { transports: ["ws"], release: "released" },
};

for (const [name, options] of Object.entries(CLIENTS)) {
  Deno.test(`over ${name}, a client syncs again after a deploy, and misses no event`, async () => {
    const platform = await Platform.start();
    const { clock } = platform;
    const ada = await connect(platform, options);
    await platform.deploy({ newer: true });
    platform.object().hibernate();
    await clock.finish(platform.hub().dispatch("/resize"));
    await clock.finish(platform.hub().dispatch("/say", "meanwhile"));
    await clock.until(() => ada.get("/look").size === 2 && ada.heard.length > 0);
    assert.deepEqual([ada.get("/look").theme, ada.heard, ada.closes], ["new", ["meanwhile"], [
      "unavailable",
    ]]);
  });

  Deno.test(`over ${name}, the action that wakes a new build runs only after a new log-in`, async () => {
    const platform = await Platform.start({ version: "1" });
    const { clock } = platform;
    const ada = await connect(platform, { ...options, credentials: "ada" });
    const eve = await connect(platform, { ...options, credentials: "eve" });
    // Only a secret changes, and the app's `version` stays.
    await platform.deploy({ version: "1", revoked: "eve" });
    platform.object().hibernate();
    await failsWith(clock.finish(eve.dispatch("/note", "eve")), "outcome_unknown");
    assert.equal(eve.closes.at(-1), "unauthorized");
    await clock.finish(ada.dispatch("/say", "secret"));

    await platform.deploy({ version: "1" });
    platform.object().hibernate();
    await clock.finish(ada.dispatch("/note", "ada"));
    assert.deepEqual([await clock.finish(platform.hub().get("/notes")), eve.heard], [["ada"], []]);
  });
}

Deno.test("each tab on a shared socket syncs again after a deploy", async () => {
  const platform = await Platform.start();
  const tab = () => connect(platform, { credentials: "ada", user: "ada", sharesTabs: true });
  const tabs = [await tab(), await tab()];
  assert.equal(platform.requests.length, 1);
  await platform.deploy({ newer: true });
  platform.object().hibernate();
  await platform.clock.finish(tabs[1].dispatch("/say", "once"));
  await platform.clock.until(() => tabs.every(({ heard }) => heard.length > 0));
  for (const tab of tabs) assert.deepEqual([tab.get("/look").theme, tab.heard], ["new", ["once"]]);
});

Deno.test("with no version metadata, sockets outlive a wake and end with a new `version`", async () => {
  const platform = await Platform.start({ id: null, version: "1" });
  const ada = await connect(platform);
  for (const [version, closes] of [["1", []], ["2", ["unavailable"]]]) {
    await platform.deploy({ id: null, version });
    platform.object().hibernate();
    await platform.clock.finish(ada.dispatch("/resize"));
    assert.deepEqual(ada.closes, closes);
  }
  assert.deepEqual(platform.errors, []);
});

Deno.test("a socket that 0.2.0 admitted must log in again, whatever its build was called", async () => {
  const platform = await Platform.start({ release: "released", id: "same" });
  const fan = platform.client({ credentials: "fan" });
  await platform.clock.finish(fan.dispatch("/goal"));
  await platform.deploy({ id: "same", revoked: "fan" });
  platform.object().hibernate();
  await failsWith(platform.clock.finish(fan.dispatch("/note", "fan")), "outcome_unknown");
  assert.deepEqual(await platform.clock.finish(platform.hub().get("/notes")), []);
});

Deno.test("if a socket's first event after a deploy is its close, its session ends and the others move", async () => {
  const platform = await Platform.start();
  const { clock } = platform;
  const ada = await connect(platform, { credentials: "ada" });
  const upgrade = new Request("https://app.test/uplink/_socket?hub=hub-1", {
    headers: { Upgrade: "websocket" },
  });
  const { webSocket } = await clock.finish(platform.fetch(upgrade));
  webSocket.send(JSON.stringify({ type: "handshake", guid: crypto.randomUUID(), credentials: "bob" }));
  await clock.pass(100);
  await platform.deploy({ newer: true });
  platform.object().hibernate();
  const written = [];
  platform.object().before.exec = (_, ...params) => written.push(...params);
  webSocket.close();
  // Before any client is back, or the alarm rings.
  await clock.until(() => written.some((text) => `${text}`.includes("/left")), 100);
  await clock.until(() => ada.get("/look").theme === "new", 5000);
  assert.deepEqual((await clock.finish(platform.hub().get("/left"))).toSorted(), ["ada", "bob"]);
  assert.deepEqual(platform.errors, []);
});

Deno.test("builds that cannot be told apart are reported once in each isolate, with the fix", async () => {
  const platform = await Platform.start({ id: null });
  for (const hub of ["hub-1", "hub-2"]) await platform.clock.finish(platform.hub(hub).get("/notes"));
  assert.deepEqual(platform.errors.map(({ code }) => code), ["bad_definition"]);
  assert.match(platform.errors[0].message, /\[version_metadata\].*CF_VERSION_METADATA.*`version`/);
});

Deno.test("the windows that a session had before a sleep count against those that it opens after", async () => {
  const platform = await Platform.start({ limits: { subscribedItems: 5 } });
  const { clock } = platform;
  for (const item of "abcd") await clock.finish(platform.hub().dispatch("/append", item));
  const { list, Uplink } = await platform.page();
  const client = new Uplink({ url: URL_OF_APP, hub: "hub-1" });
  const outcomes = {};
  for (const last of [3, 4, 2, 1]) {
    list(client, "/items", { last }).subscribe(
      ({ items }) => outcomes[last] = items.map(({ value }) => value).join(""),
      ({ code }) => outcomes[last] = code,
    );
    await clock.until(() => outcomes[last]);
    await clock.pass(100);
    platform.object().hibernate();
  }
  const refused = "too_many_subscriptions";
  assert.deepEqual(outcomes, { 3: "bcd", 4: refused, 2: "cd", 1: refused });
  await clock.finish(platform.hub().dispatch("/append", "e"));
  await clock.pass(100);
  assert.deepEqual(outcomes, { 3: "cde", 4: refused, 2: "de", 1: refused });
});
