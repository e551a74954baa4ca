import { Hono } from "hono";
import { createUplink } from "../../server/deno/mod.ts";
import { app, CRON, progress } from "./neighbours_app.ts";
import { serve } from "./serve.ts";
import { type Reading, startMeter } from "./stall_meter.ts";

// With the clock set back, a copy of one data folder has its crons still to come.
const { clockStartsAt }: { clockStartsAt?: number } = JSON.parse(Deno.env.get("CONFIG")!);
if (clockStartsAt !== undefined) {
  const realNow = Date.now;
  const shift = clockStartsAt - realNow();
  Date.now = () => realNow() + shift;
}

const uplink = createUplink(app, { dataDir: Deno.env.get("DATA_DIR")! });
const busy = uplink.hub("busy");
let stopMeter: () => Reading;

/** What the benchmark has the server's own code do. */
const commands = {
  startMeter: () => void (stopMeter = startMeter()),
  stopMeter: () => stopMeter(),
  progress: () => ({ ...progress, now: Date.now() }),
  append: (list: string, count: number) => busy.dispatch("/append", [list, count]),
  count: (list: string) => busy.list(`/lists/${list}`).count(),
  clear: (list: string) => busy.dispatch("/clear", list),
  destroy: () => busy.destroy(),
  export: (path: string) => Deno.writeFile(path, busy.export()),
  import: async (path: string) => busy.import((await Deno.open(path)).readable),
  backfill: (steps: number) => busy.schedule("/backfill", steps),
  setCrons: (ids: number[]) =>
    Promise.all(ids.map((id) => uplink.hub(`cron-${id}`).schedule("/cron", undefined, { cron: CRON }))),
  cronRuns: (ids: number[]) => Promise.all(ids.map((id) => uplink.hub(`cron-${id}`).get("/runs"))),
  close: () => uplink.close(),
};

export type Commands = typeof commands;

serve(
  new Hono().route("/uplink", uplink.routes).post("/commands/:name", async (c) => {
    const command = commands[c.req.param("name") as keyof Commands] as (...args: unknown[]) => unknown;
    return Response.json(await command(...await c.req.json<unknown[]>()) ?? null);
  }).fetch,
);
