// The rules of this folder that real runtimes can show.
import assert from "node:assert/strict";
import { defineUplink } from "../../mod.ts";
import { createUplink } from "../../server/deno/mod.ts";
import { RUNTIMES, Server } from "../harness/servers.ts";
import { follow, suite } from "../harness/suite.ts";
import { becomes, failsWith, until } from "../harness/wait.ts";

const entry = "tests/deploys/fixture/worker.ts";
const { onWorkerd } = suite({}, () => ({ entry }));

for (const transport of ["ws", "sse"]) {
  onWorkerd(
    `a ${transport} link outlives a wake, and logs in and syncs again after a deploy`,
    async (scene) => {
      const { host } = scene;
      const [ada, eve] = ["ada", "eve"].map((credentials) =>
        scene.client({ credentials, transports: [transport] })
      );
      await Promise.all([ada, eve].map((client) => follow(client, "/look")));
      const heard = [];
      ada.listenTo("/said", (text) => heard.push(text));
      await ada.dispatch("/note", "first");
      await host.deploy({});
      await ada.dispatch("/note", "after a wake");
      assert.deepEqual(ada.saw("close"), []);

      await host.deploy({ id: "second", newer: true, revoked: "eve" });
      await failsWith(eve.dispatch("/note", "eve"), "outcome_unknown");
      await host.dispatch("/say", "meanwhile");
      await ada.dispatch("/resize");
      assert.deepEqual([ada.get("/look").theme, heard], ["new", ["meanwhile"]]);
      assert.deepEqual(await host.get("/notes"), ["first", "after a wake"]);
    },
  );

  onWorkerd(
    `an overloaded hub's refusal reaches a ${transport} client as an error of its own`,
    async (scene) => {
      await scene.host.overload(true);
      const ada = scene.client({ transports: [transport, "poll"] });
      const [error] = await until(() => ada.saw("error")[0]);
      assert.deepEqual([error.code, error.message], ["unavailable", "The hub is overloaded"]);
      await scene.host.overload(false);
      await ada.dispatch("/resize");
      assert.deepEqual([...new Set(ada.saw("connecting").flat())], [transport]);
    },
  );
}

onWorkerd("a message waits for its receiver's new build", async (scene) => {
  const { host, server } = scene;
  const receiver = (method, ...args) =>
    fetch(`${server.origin}/host/${method}?hub=hub-2`, { method: "POST", body: JSON.stringify(args) })
      .then(async (response) => (await response.json()).value);
  await host.deploy({ id: "second", newer: true });
  await host.dispatch("/send", [["/added", "new"], ["/note", "next"]]);
  await until(async () => (await host.errors()).some((text) => text.includes("runs another build")));
  await receiver("deploy", { id: "second", newer: true });
  await becomes(() => receiver("get", "/notes"), ["new", "next"]);
});

onWorkerd("an alarm that fails more often than the runtime retries is set again", async ({ host }) => {
  await host.schedule("/note", "due", { after: 1000 });
  await host.deploy({ failingWakes: 8, limits: { retryMs: 1 } });
  const failures = async () => (await host.errors()).filter((text) => text.includes("alarm")).length;
  await becomes(failures, 8);
  await becomes(() => host.get("/notes"), ["due"]);
});

if (RUNTIMES.includes("workerd")) {
  Deno.test("the oldest compatibility date works, and the day before is refused with the fix", async () => {
    const launch = (compatibilityDate) => new Server("workerd", {}, { compatibilityDate });
    await using oldest = await launch("2025-05-05").start();
    assert.equal(
      await (await fetch(`${oldest.url}/echo?hub=hub-1`, { method: "POST", body: "7" })).json(),
      7,
    );
    await using older = launch("2025-05-04");
    await older.start().catch(() => {});
    await until(() => /compatibility_date.*"2025-05-05" or later/.test(older.process.output));
  });
}

Deno.test("an old Deno is refused at start, with the fix", async () => {
  const real = Object.getOwnPropertyDescriptor(Deno, "version");
  const startOn = (deno) => {
    Object.defineProperty(Deno, "version", { ...real, value: { deno } });
    try {
      return createUplink(defineUplink(), { dataDir: ":memory:" });
    } finally {
      Object.defineProperty(Deno, "version", real);
    }
  };
  assert.match((await failsWith(() => startOn("2.5.7"), "bad_definition")).message, /2\.6\.8.*deno upgrade/);
  for (const version of ["2.6.8", "2.10.0", "3.0.0+abc"]) await startOn(version).close();
});
