// The whole server. It runs unchanged on Deno (deno.ts) and on Cloudflare (worker.ts).
import { z } from "zod";
import { defineUplink, UplinkError } from "../../mod.ts";
import { addCard, COLUMNS, editCard, moveCard, removeCard, WELCOME } from "./cards.ts";

const id = z.string().min(1).max(40);
const text = z.string().trim().min(1).max(500);
const column = z.enum(COLUMNS);
const person = z.object({ name: z.string().max(30), hue: z.number() });
const message = person.extend({ text });

export const app = defineUplink({ hubs: ["default", "board-:id"] })
  .store("/ping", { initial: { counter: 0 } })
  .store("/board", { initial: WELCOME })
  .store("/messages", { initial: [] as z.infer<typeof message>[] })
  .event("/chat", { schema: z.object({ session: id.optional(), text }) })
  .presence("/cursors", { schema: person.extend({ at: z.tuple([z.number(), z.number()]).optional() }) })
  .action("/ping", (tx) => tx.update("/ping", (ping) => ping.counter++).counter)
  .action("/cards/add", { input: z.object({ id, column, text }) }, (tx, card) => {
    const board = tx.update("/board", (board) => addCard(board, card));
    if (Object.values(board).flat().length > 200) throw new UplinkError("full", "The board is full");
  })
  .action("/cards/edit", { input: z.object({ id, text }) }, (tx, card) => {
    tx.update("/board", (board) => editCard(board, card));
  })
  .action("/cards/move", { input: z.object({ id, column }) }, (tx, card) => {
    tx.update("/board", (board) => moveCard(board, card));
  })
  .action("/cards/remove", { input: z.object({ id }) }, (tx, card) => {
    tx.update("/board", (board) => removeCard(board, card));
  })
  .action("/say", { input: message }, (tx, said) => {
    tx.set("/messages", [...tx.get("/messages"), said].slice(-50));
    tx.emit("/chat", { session: tx.session?.id, text: said.text });
  });
