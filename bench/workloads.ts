import type { Workload } from "./load.ts";
import { range } from "./measure.ts";

const WRITERS = 50;

/** Everyone in one room, with the writers spread evenly among them. */
export function oneRoom(clients: number, writers: number): Workload {
  return {
    seats: range(clients).map(() => ({ hub: "default", rooms: ["0"] })),
    writers: range(writers).map((
      writer,
    ) => [{ client: Math.floor((writer + 0.5) * clients / writers), room: "0" }]),
  };
}

/** 500 clients, each in 3 of 100 rooms, drawn the same way every time. A writer goes round its own three. */
export function mixedRooms(): Workload {
  let state = 1;
  const seats = range(500).map(() => {
    const rooms = new Set<string>();
    while (rooms.size < 3) rooms.add(`${(state = state * 48271 % 2147483647) % 100}`);
    return { hub: "default", rooms: [...rooms] };
  });
  return {
    seats,
    writers: range(WRITERS).map((i) => seats[10 * i].rooms.map((room) => ({ client: 10 * i, room }))),
  };
}

/** Each store has one subscriber, who writes to it in turn. */
export function manyStores(stores: number): Workload {
  const seats = range(WRITERS).map((i) => ({
    hub: "default",
    rooms: range(stores / WRITERS).map((n) => `${i}-${n}`),
  }));
  return { seats, writers: seats.map(({ rooms }, client) => rooms.map((room) => ({ client, room }))) };
}

/** Each hub has one client, and the writers go round the hubs. */
export function manyHubs(hubs: number): Workload {
  return {
    seats: range(hubs).map((i) => ({ hub: `hub-${i}`, rooms: ["0"] })),
    writers: range(WRITERS).map((i) =>
      range(hubs / WRITERS).map((n) => ({ client: n * WRITERS + i, room: "0" }))
    ),
  };
}
