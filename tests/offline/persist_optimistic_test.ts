import assert from "node:assert/strict";
import { persistOutbox } from "../../client/persist.ts";
import { defineUplink } from "../../mod.ts";
import { testUplink } from "../../server/testing/mod.ts";
import { becomes } from "../harness/wait.ts";

Deno.test("an earlier page's actions get their optimistic changes again, and are sent even if that throws", async () => {
  const { promise: gate, resolve: open } = Promise.withResolvers();
  const app = defineUplink()
    .store("/todos", { initial: [] })
    .action(
      "/add",
      { prepare: () => gate },
      (tx, text) => void tx.update("/todos", (todos) => todos.push(text)),
    );
  await using test = testUplink(app);
  const page = (options) =>
    test.connect({ user: { id: "ada" }, plugins: [persistOutbox({ storage: sessionStorage, ...options })] });

  const first = page();
  await test.offline(first);
  const left = Promise.allSettled(["milk", "odd", "eggs"].map((text) => first.dispatch("/add", text)));
  first.close();
  await left;

  const second = page({
    optimistic({ params }) {
      if (params === "odd") throw new Error("Params of an older build (expected in this test)");
      return { "/todos": (todos) => todos.push(`${params}?`) };
    },
  });
  second.subscribeTo("/todos", () => {});
  await becomes(() => second.get("/todos"), ["milk?", "eggs?"]);
  assert.deepEqual(await test.hub().get("/todos"), []);
  open();
  await becomes(() => second.get("/todos"), ["milk", "odd", "eggs"]);
});
