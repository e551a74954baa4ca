import assert from "node:assert/strict";
import { defineUplink } from "../mod.ts";
import { createUplink } from "../server/deno/mod.ts";
import { inspector } from "../server/inspector/mod.ts";
import { failsWith } from "./harness/wait.ts";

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
