// What a crowd of followers behind a cache costs its hub.
import { follow, type FollowSource } from "../client/follow.ts";
import { type CacheName, CacheProcess } from "../scripts/cache_process.ts";
import { ServerProcess } from "../scripts/server_process.ts";
import { percentile, sleep, waitFor } from "./measure.ts";
import { options, scaled } from "./options.ts";
import type { Figures, Scenario } from "./scenario.ts";
import type { app } from "./servers/audience_app.ts";

const CHANGES_PER_SECOND = 5;
const JOINING_AT_ONCE = 250;
/** Debian keeps both where an ordinary user's PATH does not look. */
const WITH_CACHES = { PATH: `${Deno.env.get("PATH")}:/usr/sbin` };
const ENTRIES = { deno: "bench/servers/audience_deno.ts", workerd: "bench/servers/audience_worker.ts" };

async function audience(runtime: keyof typeof ENTRIES, name: CacheName): Promise<Figures> {
  await using server = await new ServerProcess(runtime, {}, { entry: ENTRIES[runtime] }).start();
  await using cache = await CacheProcess.start(name, server.port, WITH_CACHES);
  using following = new DisposableStack();
  const asked = async (): Promise<number> => (await fetch(`${server.origin}/asked`)).json();
  const delays: number[] = [];
  /** Each follower's last value. */
  const goals: number[] = [];
  let [retries, backward] = [0, 0];

  const source: FollowSource<typeof app> = { url: cache.url, onRetry: () => retries++ };
  while (goals.length < scaled(5000)) {
    const seat = goals.push(-1) - 1;
    following.defer(follow(source, "/score", (score) => {
      if (score.goals <= goals[seat]) backward++;
      if (score.goals > 0) delays.push(Date.now() - score.at);
      goals[seat] = score.goals;
    }));
    if (goals.length % JOINING_AT_ONCE > 0 && goals.length < scaled(5000)) continue;
    await waitFor(() => !goals.includes(-1), "Not every follower got the first value");
  }

  const changes = Math.ceil(CHANGES_PER_SECOND * options.seconds);
  const before = await asked();
  const plan = JSON.stringify([changes, 1000 / CHANGES_PER_SECOND]);
  await (await fetch(`${server.url}/play`, { method: "POST", body: plan })).text();
  await sleep(1000 * options.seconds);
  const behind = (): number => goals.filter((last) => last !== changes).length;
  // A follower that stays behind is a miss to report, not a fault of the benchmark.
  await waitFor(() => behind() === 0, "").catch(() => {});
  const times: number[] = await (await fetch(`${server.url}/times`)).json();
  return {
    rate: 1000 * (times.length - 1) / (times.at(-1)! - times[0]),
    requests: (await asked() - before) / changes,
    behind: behind(),
    backward,
    retries,
    seen: delays.length / goals.length / changes,
    p50: percentile(delays, 0.5) ?? NaN,
  };
}

const ROWS: Scenario["rows"] = {
  "Varnish, Deno": () => audience("deno", "Varnish"),
  "Varnish, workerd": () => audience("workerd", "Varnish"),
  "nginx, Deno": () => audience("deno", "nginx"),
};

export const AUDIENCE: Scenario = {
  title: "Audience: 5,000 followers behind a cache, 5 changes a second",
  columns: {
    rate: "Changes a second",
    requests: "Hub requests per change",
    behind: "Not on the last value",
    backward: "Steps back",
    retries: "Retries",
    seen: "Share of values seen",
    p50: "Median delay, ms",
  },
  rows: ROWS,
  targets: Object.keys(ROWS).flatMap((of) => [
    { figure: "requests", of, atMost: 3 },
    { figure: "behind", of, atMost: 0 },
  ]),
};
