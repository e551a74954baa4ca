import { getHeapStatistics } from "node:v8";

const TICK_MS = 2;

export interface Reading {
  /** The most CPU time that the main thread used between two ticks of a timer, in milliseconds. */
  stall: number;
  /** The most heap at a tick, garbage included, in MB. */
  heap: number;
}

/** CPU time, unlike the clock, leaves out what other processes and the disk take. Linux only. */
function threadMilliseconds(): number {
  return parseInt(Deno.readTextFileSync("/proc/thread-self/schedstat")) / 1e6;
}

/** Watches this process's event loop, until the function that it returns is called. */
export function startMeter(): () => Reading {
  const most: Reading = { stall: 0, heap: 0 };
  let before = threadMilliseconds();
  const tick = (): void => {
    const now = threadMilliseconds();
    most.stall = Math.max(most.stall, now - before);
    most.heap = Math.max(most.heap, getHeapStatistics().used_heap_size / 2 ** 20);
    before = now;
  };
  const timer = setInterval(tick, TICK_MS);
  return () => {
    clearInterval(timer);
    tick();
    return most;
  };
}
