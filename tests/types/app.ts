import { z } from "zod";
import { defineUplink } from "../../mod.ts";

export const app = defineUplink({ authenticate: () => ({ id: "ada", role: "admin" }) })
  .store("/ping", { initial: { counter: 0, marker: "SERVER ONLY" } })
  .store("/users/:id", { initial: { name: "" }, read: ({ user, params }) => user?.role === params.id })
  .store("/users/:id/posts", { initial: [] as string[] })
  .event("/chat", { schema: z.object({ text: z.string() }) })
  .presence("/cursors", { schema: z.object({ x: z.number() }) })
  .action("/ping", (tx) => tx.update("/ping", (ping) => ping.counter++).counter)
  .action("/users/:id/rename", {
    input: z.object({ name: z.string() }),
    prepare: (_, { name }) => Promise.resolve(name.length),
  }, (tx, { name }, length) => {
    tx.set(`/users/${tx.params.id}`, { name });
    // @ts-expect-error: a param that the pattern lacks
    tx.params.other;
    // @ts-expect-error: a wrong value
    tx.set("/ping", { counter: "1" });
    // @ts-expect-error: values are read-only
    tx.get("/ping").counter++;
    // @ts-expect-error: wrong event params
    tx.emit("/chat", { text: 1 });
    return { length };
  });
