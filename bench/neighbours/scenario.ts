// What a quiet hub feels of another hub's heaviest work, in the same Deno process.
import { scaled } from "../options.ts";
import type { Scenario } from "../scenario.ts";
import { STEP_MS } from "../servers/neighbours_app.ts";
import { backfill, crons } from "./background.ts";
import { clearing, destroying, exporting, importing } from "./long_list.ts";
import { appending } from "./windows.ts";

const CRONS = "100,000 crons in one second";
const BACKFILL = `A backfill in steps of ${STEP_MS} ms`;
const [FEW, MANY] = ["Appends under 500 windows", "Appends under 5,000 windows"];

const MUST_NOT_STALL: Scenario["rows"] = {
  "Destroying 1,000,000 items": destroying,
  "Importing 1,000,000 items": importing,
  "Exporting 1,000,000 items": exporting,
  "Clearing 1,000,000 items": clearing,
  // Both hold the 50,000 items that `limits.subscribedItems` allows a session.
  "One client's 1,000 windows of 50": () => appending({ sessions: 1, windows: scaled(1000), items: 50 }),
  "One client's 5 windows of 10,000": () => appending({ sessions: 1, windows: 5, items: scaled(10_000) }),
  [CRONS]: crons,
};

export const NEIGHBOURS: Scenario = {
  title: "A quiet hub beside a busy one, on Deno",
  columns: {
    stall: "Longest stall, CPU ms",
    median: "Median ping, ms",
    worst: "Worst ping, ms",
    seconds: "Seconds",
    heap: "Peak heap, MB",
    append: "CPU ms an append",
  },
  rows: {
    ...MUST_NOT_STALL,
    [BACKFILL]: backfill,
    [FEW]: () => appending({ sessions: 5, windows: scaled(100), items: 50, costed: true }),
    [MANY]: () => appending({ sessions: 50, windows: scaled(100), items: 50, costed: true }),
  },
  targets: [
    ...Object.keys(MUST_NOT_STALL).map((of) => ({ figure: "stall", of, atMost: 100 })),
    { figure: "heap", of: CRONS, atMost: 512 },
    { figure: "median", of: BACKFILL, atMost: 2 * STEP_MS },
    { figure: "append", of: MANY, over: FEW, atMost: 15 },
  ],
};
