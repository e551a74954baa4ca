import type { TaskSlots } from "../hub/engine/host.ts";

/** Shares the process's running tasks among its hubs. Hubs that wait get one slot each, in turn. */
export class SharedTaskSlots {
  #running = 0;
  /** By name, so that a hub can leave memory while it waits. */
  readonly #waiting = new Set<string>();
  /** The hubs that are being woken to take a slot. */
  readonly #granted = new Set<string>();

  /** `wake` resolves once the hub has had the chance to start a task. */
  constructor(private readonly limit: number, private readonly wake: (hub: string) => Promise<void>) {}

  of(hub: string): TaskSlots {
    let held = 0;
    return {
      request: () => {
        if (this.#granted.has(hub) || this.#waiting.size === 0 && this.#free > 0) return true;
        this.#waiting.add(hub);
        return false;
      },
      hold: (count) => {
        if (count > held) this.#granted.delete(hub);
        this.#running += count - held;
        held = count;
        this.#grant();
      },
    };
  }

  get #free(): number {
    return this.limit - this.#running - this.#granted.size;
  }

  #grant(): void {
    for (const hub of this.#waiting) {
      if (this.#free <= 0) return;
      this.#waiting.delete(hub);
      this.#granted.add(hub);
      this.wake(hub).finally(() => {
        this.#granted.delete(hub);
        this.#grant();
      });
    }
  }
}
