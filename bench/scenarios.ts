import { AUDIENCE } from "./audience.ts";
import * as c from "./contenders.ts";
import { LIST_SCENARIOS } from "./lists.ts";
import { runLoad, type Workload } from "./load.ts";
import { NATS } from "./nats.ts";
import { NEIGHBOURS } from "./neighbours/scenario.ts";
import { memory, oneField, restart, rowsPerAction } from "./probes.ts";
import type { Scenario, Target } from "./scenario.ts";
import { SCHEDULE } from "./schedule.ts";
import { SIZE_SCENARIOS } from "./size_scenarios.ts";
import { VIEWS } from "./views.ts";
import { manyHubs, manyStores, mixedRooms, oneRoom, pipelined, smallHubs } from "./workloads.ts";

const RATE = "deliveriesPerCpuSecond";
const BROADCAST = { [RATE]: "Deliveries per CPU second", deliveriesPerSecond: "Per second", p99: "p99, ms" };
const EVERYONE = [c.SOCKET_IO, c.BUN, c.DENO_CEILING, c.DENO_EVENTS, c.DENO_PATCHES]
  .concat(c.PARTY, c.WORKERD_CEILING, c.WORKERD_EVENTS, c.WORKERD_PATCHES);

function load(contender: c.Contender, workload: Workload): () => Promise<object> {
  return async () => {
    await using server = await c.start(contender);
    return await runLoad(server, contender, workload);
  };
}

function race(contenders: c.Contender[], workload: Workload): Scenario["rows"] {
  return Object.fromEntries(contenders.map((contender) => [contender.name, load(contender, workload)]));
}

function against(peer: c.Contender, ours: c.Contender[], target: Omit<Target, "of">): Target[] {
  return ours.map(({ name }) => ({ ...target, of: name, over: peer.name }));
}

const onDeno = [c.DENO_EVENTS, c.DENO_PATCHES];
const onWorkerd = [c.WORKERD_EVENTS, c.WORKERD_PATCHES];
const ours = [...onDeno, ...onWorkerd];
const withReleased = [...EVERYONE, ...ours.map(c.released)];
const noSlower = ours.flatMap((one) => against(c.released(one), [one], { figure: RATE, atLeast: 0.95 }));
// Just under the default limit of 1,000 actions a second, which would otherwise be what is measured.
const alone: Workload = { ...oneRoom(1, 1), intervalMs: 1.05 };

export const SCENARIOS: Record<string, Scenario> = {
  busy: {
    title: "Busy: 500 clients, 50 writers",
    columns: BROADCAST,
    rows: race([...NATS ? [NATS] : [], ...withReleased], oneRoom(500, 50)),
    targets: [
      ...against(c.SOCKET_IO, onDeno, { figure: RATE, atLeast: 10 }),
      ...against(c.SOCKET_IO, onDeno, { figure: "p99", atMost: 0.2 }),
      ...against(c.PARTY, onWorkerd, { figure: RATE, atLeast: 10 }),
      ...NATS ? against(NATS, onDeno, { figure: RATE }) : [],
      ...noSlower,
    ],
  },
  quiet: {
    title: "Quiet: 1,000 clients, 1 writer",
    columns: BROADCAST,
    rows: race(withReleased, oneRoom(1000, 1)),
    targets: [
      ...against(c.SOCKET_IO, onDeno, { figure: RATE, atLeast: 1.2 }),
      ...against(c.PARTY, onWorkerd, { figure: RATE, atLeast: 0.8 }),
      ...noSlower,
    ],
  },
  mixed: {
    title: "Mixed: 500 clients, each in 3 of 100 rooms, 50 writers",
    columns: BROADCAST,
    rows: race([c.SOCKET_IO, c.ROOMS_CEILING, ...onDeno], mixedRooms()),
    targets: [
      ...against(c.SOCKET_IO, [c.DENO_EVENTS], { figure: RATE, atLeast: 2 }),
      ...against(c.SOCKET_IO, [c.DENO_PATCHES], { figure: RATE, atLeast: 1.6 }),
    ],
  },
  hubs: {
    title: "250 hubs of four, 1 writer in each",
    columns: BROADCAST,
    rows: race([c.SOCKET_IO, c.ROOMS_CEILING, ...onDeno, c.WORKERD_CEILING, ...onWorkerd], smallHubs()),
    targets: [
      ...against(c.SOCKET_IO, onDeno, { figure: RATE, atLeast: 1 }),
      ...against(c.SOCKET_IO, onDeno, { figure: "p99", atMost: 1.5 }),
      ...against(c.WORKERD_CEILING, onWorkerd, { figure: RATE, atLeast: 0.85 }),
    ],
  },
  action: {
    title: "A small tx.update action, on Deno",
    columns: { microsecondsPerAction: "CPU µs per action", actionsPerSecond: "Actions a second" },
    rows: {
      "Released, one in flight": load(c.released(c.DENO_PATCHES), manyStores(1000)),
      "Today, one in flight": load(c.DENO_PATCHES, manyStores(1000)),
      "Released, ten in flight": load(c.released(c.DENO_PATCHES), pipelined()),
      "Today, ten in flight": load(c.DENO_PATCHES, pipelined()),
    },
    targets: ["one in flight", "ten in flight"].map((pace) => ({
      figure: "microsecondsPerAction",
      of: `Today, ${pace}`,
      over: `Released, ${pace}`,
      atMost: 0.5,
    })),
  },
  latency: {
    title: "One client, one action at a time",
    columns: { p50: "Median, ms", p99: "p99, ms" },
    rows: race([c.SOCKET_IO, c.DENO_CEILING, ...onDeno, c.PARTY, c.WORKERD_CEILING, ...onWorkerd], alone),
    targets: [
      ...against(c.DENO_CEILING, onDeno, { figure: "p50", atMost: 1.5 }),
      ...against(c.WORKERD_CEILING, onWorkerd, { figure: "p50", atMost: 1.5 }),
    ],
  },
  memory: {
    title: "10,000 idle subscribed clients on Deno",
    columns: { resident: "Resident KiB each", heap: "Heap KiB each" },
    rows: { "Bare sockets": () => memory(c.DENO_CEILING), "Uplink": () => memory(c.DENO_PATCHES) },
    targets: [{ figure: "resident", of: "Uplink", minus: "Bare sockets", atMost: 4 }],
  },
  field: {
    title: "One field changed, on Deno",
    columns: { server: "Server CPU, µs", client: "Client, µs", bytes: "Bytes sent" },
    rows: {
      "10 KiB, three levels": () => oneField([5, 5, 4]),
      "1 MiB, three levels": () => oneField([22, 22, 22]),
      "10 KiB, flat": () => oneField([100]),
      "1 MiB, flat": () => oneField([10_000]),
    },
    targets: [
      { figure: "bytes", of: "1 MiB, three levels", atMost: 200 },
      ...["three levels", "flat"].flatMap((shape) =>
        ["server", "client"].map((figure) => ({
          figure,
          of: `1 MiB, ${shape}`,
          over: `10 KiB, ${shape}`,
          atMost: 2,
        }))
      ),
    ],
  },
  scale: {
    title: "Ten times as many, on Deno",
    columns: {
      [RATE]: BROADCAST[RATE],
      microsecondsPerAction: "CPU µs per action",
      actionsPerSecond: "Actions a second",
    },
    rows: {
      "1,000 clients": load(c.DENO_EVENTS, oneRoom(1000, 1)),
      "10,000 clients": load(c.DENO_EVENTS, oneRoom(10_000, 1)),
      "1,000 stores": load(c.DENO_PATCHES, manyStores(1000)),
      "10,000 stores": load(c.DENO_PATCHES, manyStores(10_000)),
      "100 hubs": load(c.DENO_PATCHES, manyHubs(100)),
      "1,000 hubs": load(c.DENO_PATCHES, manyHubs(1000)),
    },
    targets: [
      { figure: RATE, of: "1,000 clients", over: "10,000 clients", atMost: 1.5 },
      { figure: "microsecondsPerAction", of: "10,000 stores", over: "1,000 stores", atMost: 1.5 },
      { figure: "microsecondsPerAction", of: "1,000 hubs", over: "100 hubs", atMost: 1.5 },
    ],
  },
  restart: {
    title: "5,000 clients after kill -9 and three seconds down",
    columns: { seconds: "Seconds until all have resumed" },
    rows: { "Deno": () => restart(c.DENO_EVENTS), "workerd": () => restart(c.WORKERD_EVENTS) },
    targets: ["Deno", "workerd"].map((of) => ({ figure: "seconds", of, atMost: 10 })),
  },
  rows: {
    title: "Rows written on workerd",
    columns: { rows: "Rows per action" },
    rows: {
      "One writer": () => rowsPerAction(oneRoom(10, 1)),
      "Busy": () => rowsPerAction(oneRoom(500, 50)),
    },
    targets: [{ figure: "rows", of: "One writer", atMost: 3 }, { figure: "rows", of: "Busy", atMost: 0.5 }],
  },
  audience: AUDIENCE,
  ...LIST_SCENARIOS,
  views: VIEWS,
  ...SIZE_SCENARIOS,
  schedule: SCHEDULE,
  neighbours: NEIGHBOURS,
};
