import assert from "node:assert/strict";
import { Uplink } from "../../client.ts";
import { defineUplink, UplinkError } from "../../mod.ts";
import { createUplink } from "../../server/deno/mod.ts";
import { follow } from "../harness/suite.ts";
import { failsWith } from "../harness/wait.ts";

Deno.test("optimistic as a function changes each key that it names, in order, until the reply", async () => {
  const app = defineUplink().store("/counts/:id", { initial: 1 }).action("/refuse", () => {
    throw new UplinkError("forbidden", "No");
  });
  const uplink = createUplink(app, { dataDir: ":memory:" });
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, uplink.routes.fetch);
  const client = new Uplink({ url: `http://127.0.0.1:${server.addr.port}` });
  try {
    const [a, b] = [await follow(client, "/counts/a"), await follow(client, "/counts/b")];
    const refused = client.dispatch("/refuse", null, {
      optimistic(update) {
        update("/counts/a", (n) => n + 1);
        update("/counts/b", (n) => n - 1);
        update("/counts/a", (n) => n * 10);
      },
    });
    await failsWith(refused, "forbidden");
    assert.deepEqual([a, b], [[1, 20, 1], [1, 0, 1]]);
    const mistaken = client.dispatch("/refuse", null, { optimistic: (update) => update("counts", () => 0) });
    await failsWith(mistaken, "not_found");
  } finally {
    client.close();
    await uplink.close();
  }
});
