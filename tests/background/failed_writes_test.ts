// Entries and tasks beside a write that fails, or a cancellation, at an awkward moment.
import assert from "node:assert/strict";
import { defineUplink, UplinkError } from "../../mod.ts";
import { Database } from "../../server/hub/storage/database.ts";
import { testUplink } from "../../server/testing/mod.ts";

/** Makes the next batch of any hub fail. No real disk can be made to fail at so exact a moment. */
function failNextWrite() {
  const { appendLog } = Database.prototype;
  Database.prototype.appendLog = () => {
    Database.prototype.appendLog = appendLog;
    throw new Error("The disk is full");
  };
}

/** `work` is the task's body, which waits for `open` first. */
function start(work, options = {}) {
  const { promise: gate, resolve: open } = Promise.withResolvers();
  const [errors, attempts] = [[], []];
  const note = (tx, text) => void tx.update("/notes", (notes) => notes.push(text));
  const app = defineUplink({ onError: (error) => void errors.push(error.code ?? error.message) })
    .store("/notes", { initial: [] })
    .action("/note", note)
    .action("/prepared", { prepare: async () => {} }, note)
    .action("/slow", { prepare: () => gate }, note)
    .task("/work", { onFailure: (tx, _, { code }) => note(tx, code), ...options }, async (task) => {
      attempts.push(task.attempt);
      await gate;
      await work(task);
    });
  const test = testUplink(app);
  return { test, hub: test.hub(), open, errors, attempts, [Symbol.asyncDispose]: () => test.close() };
}

Deno.test("an entry that waits to prepare outlives another's failed write, and keeps its place", async () => {
  await using scene = start();
  const { test, hub, errors } = scene;
  for (const [i, name] of ["/note", "/prepared", "/note"].entries()) {
    await hub.schedule(name, i, { after: 1000 });
  }
  failNextWrite();
  await test.advance(60_000);
  assert.deepEqual([await hub.get("/notes"), await hub.scheduled()], [[0, 1, 2], []]);
  assert.deepEqual(errors, ["The disk is full"]);
});

Deno.test("an entry that is cancelled or replaced while it prepares holds up no other", async () => {
  await using scene = start();
  const { test, hub, open } = scene;
  await hub.schedule("/slow", "cancelled", { key: "key" });
  await hub.schedule("/note", "next");
  await hub.cancel("key");
  await hub.schedule("/slow", "replaced", { key: "key" });
  await hub.schedule("/note", "replacement", { key: "key" });
  await test.advance(0);
  assert.deepEqual(await hub.get("/notes"), ["next", "replacement"]);
  open();
  await test.advance(60_000);
  assert.deepEqual([await hub.get("/notes"), await hub.scheduled()], [["next", "replacement"], []]);
});

Deno.test("a failed write that stops a task's dispatch before it prepares stops the later ones", async () => {
  await using scene = start((task) => {
    task.dispatch("/prepared", `first of ${task.attempt}`);
    task.dispatch("/note", `second of ${task.attempt}`);
  });
  const { test, hub, open } = scene;
  await hub.schedule("/work");
  await test.advance(0);
  failNextWrite();
  open();
  await assert.rejects(hub.dispatch("/note", "another's"), { code: "storage_failed" });
  await test.advance(60_000);
  assert.deepEqual(await hub.get("/notes"), ["first of 2", "second of 2"]);
});

Deno.test("a task's end is recorded as it was, though the first write of that fails", async () => {
  const refuse = () => Promise.reject(new UplinkError("refused", "No"));
  const cases = [[() => {}, 1, []], [() => {}, 5, []], [refuse, 5, ["refused"]]];
  for (const [work, allowed, notes] of cases) {
    await using scene = start(work, { attempts: allowed });
    const { test, hub, open, errors, attempts } = scene;
    await hub.schedule("/work");
    await test.advance(0);
    failNextWrite();
    open();
    await test.advance(60_000);
    assert.deepEqual([attempts, await hub.get("/notes")], [[1], notes]);
    assert.deepEqual((await hub.scheduled()).map(({ error }) => error.code), notes);
    assert(errors.includes("The disk is full"));
  }
});

Deno.test("a task's dispatch that waits for room is not refused over a change that is then undone", async () => {
  const { promise: gate, resolve: open } = Promise.withResolvers();
  const app = defineUplink({ onError() {} })
    .store("/locked", { initial: false })
    .store("/filler/:id", { initial: "" })
    .store("/notes", { initial: [] })
    .action("/lock", (tx) => {
      tx.set("/locked", true);
      for (const id of ["a", "b", "c"]) tx.set(`/filler/${id}`, "x".repeat(400_000));
      open();
    })
    .task("/work", { attempts: 1 }, async (task) => {
      await gate;
      await task.dispatch("/note");
    })
    .use(({ get }) => {
      if (get("/locked")) throw new UplinkError("forbidden", "Locked");
    })
    .action("/note", (tx) => tx.set("/notes", ["noted"]));
  await using test = testUplink(app);
  const hub = test.hub();
  await hub.schedule("/work");
  await test.advance(0);
  failNextWrite();
  await assert.rejects(hub.dispatch("/lock"), { code: "storage_failed" });
  await test.advance(60_000);
  assert.deepEqual([await hub.get("/notes"), await hub.scheduled()], [["noted"], []]);
});
