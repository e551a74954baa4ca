import { Uplink } from "../../client.ts";
import type { ServerProcess } from "../../scripts/server_process.ts";
import { percentile, range, sleep } from "../measure.ts";
import { profiled } from "../profile.ts";
import type { Figures } from "../scenario.ts";
import type { app } from "../servers/neighbours_app.ts";
import { command } from "./server.ts";

const WARM_UP_PINGS = 50;
const MOST_IN_FLIGHT = 500;

/** Pings a hub that does nothing else, for as long as `work` takes. Neither `ready` nor the warm-up counts. */
export async function besideQuietHub(
  server: ServerProcess,
  work: () => Promise<unknown>,
  ready?: () => Promise<unknown>,
): Promise<Figures> {
  const client = new Uplink<typeof app>({ url: server.url, hub: "quiet", transports: ["ws"] });
  const pings: number[] = [];
  let working = true;
  const ping = async (): Promise<void> => {
    const sent = performance.now();
    await client.dispatch("/ping");
    pings.push(performance.now() - sent);
  };
  // No ping waits for the one before it, or a long stall would count only once toward the median.
  const keepPinging = async (): Promise<void> => {
    const sent: Promise<unknown>[] = [];
    let failure: unknown;
    do {
      if (sent.length - pings.length < MOST_IN_FLIGHT) sent.push(ping().catch((error) => failure = error));
      // A fixed pause would fall in step with work that comes in equal slices.
      await sleep(10 + sent.length * 7 % 20);
    } while (working);
    await Promise.all(sent);
    if (failure) throw failure;
  };
  const timeWork = async (): Promise<number> => {
    const began = performance.now();
    await profiled(server, work).finally(() => working = false);
    return (performance.now() - began) / 1000;
  };
  try {
    for (const _ of range(WARM_UP_PINGS)) await client.dispatch("/ping");
    await ready?.();
    await command(server, "startMeter");
    const [seconds] = await Promise.all([timeWork(), keepPinging()]);
    const reading = await command(server, "stopMeter");
    return { ...reading, seconds, median: percentile(pings, 0.5), worst: percentile(pings, 1) };
  } finally {
    client.close();
  }
}
