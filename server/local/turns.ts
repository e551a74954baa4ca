import process from "node:process";
import { setImmediate } from "node:timers";

/** Runs `turn` once the input that has already arrived is handled. */
export type ScheduleTurn = (turn: () => void) => void;

/** A pause takes about 2 ms, so pausing more often would slow background work down for little gain. */
const MAX_CHAIN_MS = 10;

/**
 * Deno hardly reads its sockets while one `setImmediate` follows another. So when each turn has been asked for by
 * the one before it for too long, the next one waits for a timer, which lets the sockets be read.
 */
export function fairTurns(): ScheduleTurn {
  let chainStart: number | undefined;
  let inTurn = false;
  let turnStart = 0;
  const endTurn = (): void => void (inTurn = false);
  // A tick that is asked for in a microtask runs after all microtasks, so code that awaits a turn is part of it.
  const afterMicrotasks = (): void => process.nextTick(endTurn);
  return (turn) => {
    const run = (): void => {
      inTurn = true;
      turnStart = performance.now();
      queueMicrotask(afterMicrotasks);
      turn();
    };
    chainStart = inTurn ? chainStart ?? turnStart : undefined;
    if (chainStart === undefined) return void setImmediate(run);
    // Decided only now, as the turn that asks may still have most of its work to do.
    setImmediate(() => {
      if (performance.now() - chainStart! < MAX_CHAIN_MS) return run();
      chainStart = undefined;
      setTimeout(run, 0);
    });
  };
}
