// What each released format stored must open, whole, for good.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { FORMAT } from "../../server/hub/storage/tables.ts";
import { RUNTIMES, Server } from "../harness/servers.ts";
import { Scene } from "../harness/suite.ts";

const CENTURY = 100 * 365 * 86_400_000;

/** Format 1 was the same on both runtimes. From 2 on, Deno's hubs share a file. */
async function openFixture(server, scene, format) {
  await scene.host.set("/any/replaced", 1);
  await server.kill();
  const files = readdirSync(server.data, { recursive: true }).map((name) => join(server.data, name));
  const database = files.find((path) => /(uplink|[0-9a-f]{64})\.sqlite$/.test(path));
  for (const path of files.filter((path) => path.startsWith(database))) await Deno.remove(path);
  const name = format === 1 ? "format_1" : `format_${format}_${server.runtime}`;
  const fixture = await Deno.readFile(new URL(`../databases/${name}.sqlite.gz`, import.meta.url));
  const own = format === 1 && server.runtime === "deno";
  await Deno.writeFile(own ? join(server.data, "hub-default.sqlite") : database, gunzipSync(fixture));
  await server.start();
}

for (const runtime of RUNTIMES) {
  for (let format = 1; format <= FORMAT; format++) {
    Deno.test(`a database in format ${format} opens whole [${runtime}]`, async () => {
      await using server = await new Server(runtime, { limits: { retentionMs: CENTURY } }).start();
      await using scene = new Scene(server, "ws", "default");
      const { host } = scene;
      await openFixture(server, scene, format);

      assert.deepEqual(await host.get("/any/text"), { "é😀\0\ud800": ["\n", null, 1.5] });
      assert.ok((await host.get("/any/large")).text === "😀".repeat(350_000));
      assert.equal(await host.get("/any/deleted"), null);
      assert.equal(await host.dispatch("/ping", null, { idempotencyKey: "once" }), 1);

      const socket = await scene.wire({ guid: "kept", credentials: "ada", cursor: 0 });
      socket.send([{ type: "dispatch", id: 2, action: "/append" }, {
        type: "dispatch",
        id: 3,
        action: "/visit",
      }]);
      await socket.next("reply", ({ id }) => id === 3);
      assert.equal(socket.messages[0].recovered, true);
      assert.deepEqual(socket.all("update").map(({ value }) => value), [["first ".repeat(20), "second"]]);
      assert.deepEqual(socket.all("event").map(({ params }) => params), ["missed"]);
      assert.deepEqual(socket.all("reply").map(({ result }) => result), [1, 2]);
      assert.deepEqual(Object.values(await host.stats()).slice(1, 3), [1, 4]);
    });
  }
}
