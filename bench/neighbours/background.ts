// Scheduled work: a great many hubs that are due at once, and one hub that is always due.
import { range, sleep, waitLong } from "../measure.ts";
import { scaled } from "../options.ts";
import type { Figures } from "../scenario.ts";
import { CRON_DUE } from "../servers/neighbours_app.ts";
import { besideQuietHub } from "./quiet_hub.ts";
import { command, prepared, startServer } from "./server.ts";

const HUBS = scaled(100_000);
const HUBS_AT_ONCE = 500;
/** Time to set the crons. After five minutes the hubs would wake for their logs, before the crons. */
const SETTING_MS = 240_000;
/** Time for the server to start and warm up. */
const STARTING_MS = 3000;

function* groupsOfHubs(): Iterable<number[]> {
  for (let first = 0; first < HUBS; first += HUBS_AT_ONCE) {
    yield range(Math.min(HUBS_AT_ONCE, HUBS - first)).map((i) => first + i);
  }
}

const withCrons = prepared({ clockStartsAt: CRON_DUE - SETTING_MS }, async (server) => {
  for (const ids of groupsOfHubs()) await command(server, "setCrons", ids);
  const { now } = await command(server, "progress");
  if (now > CRON_DUE - STARTING_MS) throw new Error("Setting the crons took until they were due");
});

export async function crons(): Promise<Figures> {
  const copyOf = await withCrons();
  await using server = await startServer({ copyOf, heapMb: 512, clockStartsAt: CRON_DUE - STARTING_MS });
  const nearlyDue = async (): Promise<void> => {
    const { now } = await command(server, "progress");
    if (now >= CRON_DUE) throw new Error("The crons were due before the server was ready");
    await sleep(CRON_DUE - now - 50);
  };
  const allHaveRun = (): Promise<void> =>
    waitLong(async () => (await command(server, "progress")).crons >= HUBS, "Some crons never ran");
  try {
    const figures = await besideQuietHub(server, allHaveRun, nearlyDue);
    const { lastCronAt } = await command(server, "progress");
    for (const ids of groupsOfHubs()) {
      const runs = await command(server, "cronRuns", ids);
      if (runs.some((count) => count !== 1)) throw new Error("A cron did not run exactly once");
    }
    return { ...figures, seconds: (lastCronAt - CRON_DUE) / 1000 };
  } catch (error) {
    if (!server.process.output.includes("out of memory")) throw error;
    // That is a result, and must not cost the other rows theirs.
    console.error("The server ran out of memory");
    return { stall: Infinity, heap: Infinity, seconds: Infinity, median: Infinity, worst: Infinity };
  }
}

export async function backfill(): Promise<Figures> {
  await using server = await startServer();
  const steps = scaled(250);
  return await besideQuietHub(server, async () => {
    await command(server, "backfill", steps);
    await waitLong(async () => (await command(server, "progress")).steps === steps, "The backfill stopped");
  });
}
