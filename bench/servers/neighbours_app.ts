import { defineUplink } from "../../mod.ts";

export const STEP_MS = 20;
export const CRON = "0 9 * * *";
/** A moment that `CRON` names. The server's clock is set to just before it. */
export const CRON_DUE: number = Date.UTC(2030, 0, 1, 9);

const ITEM = "x".repeat(100);

/** How far the background work is. Asking the hubs themselves would give them turns that they would not have. */
export const progress = { steps: 0, crons: 0, lastCronAt: 0 };

/** Every setting is the default. */
export const app = defineUplink({ hubs: ["quiet", "busy", "cron-:id"] })
  .store("/runs", { initial: 0 })
  .list<"/lists/:name", string>("/lists/:name")
  .action("/ping", () => {})
  .action("/append", (tx, [name, count]: [string, number]) => {
    for (let i = 0; i < count; i++) tx.list(`/lists/${name}`).append(ITEM);
  })
  .action("/clear", (tx, name: string) => tx.list(`/lists/${name}`).clear())
  .action("/cron", (tx) => {
    tx.set("/runs", tx.get("/runs") + 1);
    progress.crons++;
    progress.lastCronAt = Date.now();
  })
  .action("/backfill", (tx, steps: number) => {
    for (const end = performance.now() + STEP_MS; performance.now() < end;);
    tx.set("/runs", tx.get("/runs") + 1);
    progress.steps++;
    if (steps > 1) tx.schedule("/backfill", steps - 1);
  });
