// Uplink's routes in a Hono that is not the copy that Uplink imports.
import assert from "node:assert/strict";
import { Hono as Hono4 } from "hono-4";
import { Hono as EarlyHono4 } from "hono-4-early";
import { Hono as OtherHono5 } from "hono-5-other";
import { Hono } from "hono";
import { Uplink } from "../../client.ts";
import { defineUplink } from "../../mod.ts";
import { engineIo } from "../../server/compat/engine_io/mod.ts";
import { createUplink } from "../../server/deno/mod.ts";
import { inspector } from "../../server/inspector/mod.ts";

const app = defineUplink()
  .store("/files/:name", { initial: "" })
  .action("/files/:name", (tx) => tx.set(`/files/${tx.params.name}`, `saved ${tx.params.name}`))
  .action("/echo", (_, input) => input);

for (const [name, Host] of Object.entries({ Hono4, EarlyHono4, OtherHono5 })) {
  Deno.test(`routes, bridges and the inspector mount in ${name}`, async () => {
    assert.notEqual(Host, Hono);
    const uplink = createUplink(app, { dataDir: ":memory:", bridges: [engineIo()] });
    const site = new Host()
      .use((_, next) => next())
      .route("/", uplink.bridgeRoutes)
      .route("/inspector", inspector(uplink, { allow: () => true }))
      .route("/uplink", uplink.routes)
      .route("/tenants", new Host().route("/:tenant/live", uplink.routes));
    await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, site.fetch);
    const origin = `http://127.0.0.1:${server.addr.port}`;
    try {
      for (const transport of ["ws", "sse", "poll"]) {
        const client = new Uplink({ url: `${origin}/uplink`, transports: [transport] });
        assert.equal(await client.dispatch("/echo", transport).finally(() => client.close()), transport);
      }
      await (await fetch(`${origin}/uplink/files/x`, { method: "POST" })).text();
      assert.equal(await (await fetch(`${origin}/tenants/a%2Fb/live/files/x`)).json(), "saved x");
      assert.equal(await (await fetch(`${origin}/uplink/files/x%2Fy`)).json(), "");
      assert.match(await (await fetch(`${origin}/engine.io/?EIO=4&transport=polling`)).text(), /^0\{"sid"/);
      assert.match(await (await fetch(`${origin}/inspector`)).text(), /<script/);
    } finally {
      await uplink.close();
    }
  });
}
