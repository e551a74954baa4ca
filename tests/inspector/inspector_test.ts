import assert from "node:assert/strict";
import { defineUplink } from "../../mod.ts";
import { createUplink } from "../../server/deno/mod.ts";
import { inspector } from "../../server/inspector/mod.ts";
import { failsWith } from "../harness/wait.ts";
import { createApp } from "./fixture/app.ts";

Deno.test("the inspector is behind its own guard, and takes no form from another site", async () => {
  const app = defineUplink().store("/secret", { initial: "hidden", read: () => false }).action(
    "/act",
    () => "ran",
  );
  const uplink = createUplink(app, { dataDir: ":memory:" });
  await failsWith(() => inspector(uplink, {}), "bad_definition");
  const routes = inspector(uplink, { allow: ({ request }) => request.headers.has("Admin") });
  const post = (body, ...names) =>
    routes.request("/", {
      method: "POST",
      body: JSON.stringify(body),
      headers: names.map((name) => [name, "1"]),
    });
  const refused = [routes.request("/"), post({}, "Uplink-Inspector"), post({ action: "/act" }, "Admin")];
  assert.deepEqual((await Promise.all(refused)).map(({ status }) => status), [403, 403, 403]);
  assert.deepEqual(await (await post({ action: "/act" }, "Admin", "Uplink-Inspector")).json(), {
    result: "ran",
  });
  assert.equal((await (await post({}, "Admin", "Uplink-Inspector")).json()).stores[0].preview, '"hidden"');
  await uplink.close();
});

function inspected(allow = () => true) {
  const uplink = createUplink(createApp(), { dataDir: ":memory:" });
  const routes = inspector(uplink, { allow });
  const ask = async (body, hub = "hub-1") => {
    const init = { method: "POST", body: JSON.stringify(body), headers: { "Uplink-Inspector": "1" } };
    return await (await routes.request(`/?hub=${hub}`, init)).json();
  };
  return { uplink, ask, [Symbol.asyncDispose]: () => uplink.close() };
}

Deno.test("the inspector lists only the hubs that its guard allows, and looking stores nothing", async () => {
  await using site = inspected(({ hub }) => hub !== "hub-closed");
  for (const hub of ["hub-a", "hub-closed", "hub-z"]) await site.uplink.hub(hub).dispatch("/limit", 6);
  for (const ask of ["pulse", "people", "schedule"]) assert.equal((await site.ask({ ask })).error, undefined);
  assert.equal((await site.ask({ ask: "names", kind: "store" })).rows.length, 3);
  assert.deepEqual(await site.ask({ ask: "hubs" }), { names: ["hub-a", "hub-z"] });
  assert.equal((await site.ask({ ask: "export" }, "hub-closed")).error.code, "forbidden");
});

Deno.test("the inspector pages through hubs, past more than a thousand that its guard refuses", async () => {
  await using site = inspected(({ hub }) => !hub.startsWith("hub-m"));
  const numbered = (prefix, length) => Array.from({ length }, (_, i) => `${prefix}${1000 + i}`);
  const allowed = [...numbered("hub-a", 60), ...numbered("hub-z", 60)];
  const hubs = [...allowed, ...numbered("hub-m", 1000)];
  await Promise.all(hubs.map((hub) => site.uplink.hub(hub).set("/mended", true)));
  const listed = [];
  for (let after = ""; after !== undefined;) {
    const { names, next } = await site.ask({ ask: "hubs", after });
    listed.push(...names);
    after = next;
  }
  assert.deepEqual(listed, allowed);
});

Deno.test("the inspector finds a key however it is spelled, and offers none that cannot exist", async () => {
  await using site = inspected();
  for (const key of ["/docs/a b", "/docs/100%"]) await site.uplink.hub("hub-1").set(key, 1);
  const find = async (search) =>
    (await site.ask({ ask: "names", kind: "store", search })).rows.map(({ key, preview }) => [key, preview]);
  assert.deepEqual(await find("/docs/a%20b"), [["/docs/a b", "1"]]);
  assert.deepEqual(await find("/docs/100%"), [["/docs/100%25", "1"]]);
  for (const id of ["..", "\0", "x".repeat(5000)]) assert.deepEqual(await find(`/docs/${id}`), []);
});

Deno.test("a hub records its commits only once an inspector has asked", async () => {
  await using site = inspected();
  await site.uplink.hub("hub-1").dispatch("/limit", 6);
  assert.deepEqual((await site.ask({ ask: "pulse" })).commits, []);
  await site.uplink.hub("hub-1").dispatch("/limit", 7);
  const [{ action, changes }, ...others] = (await site.ask({ ask: "pulse" })).commits;
  assert.deepEqual([action, others], ["/limit", []]);
  assert.deepEqual(changes[0], {
    key: "/team",
    operation: "replace",
    path: "/settings/limits/rooms",
    value: "7",
  });
});

Deno.test("the inspector refuses a question that it cannot read", async () => {
  await using site = inspected();
  const questions = [
    { ask: "constructor" },
    { ask: "names", kind: "event" },
    { ask: "people", skip: -1 },
    { ask: "hubs", search: 1 },
    { ask: "dispatch", action: "/echo", as: { user: "ada" } },
  ];
  for (const question of questions) assert.equal((await site.ask(question)).error.code, "bad_request");
});
