import { randomId } from "../../protocol/ids.ts";
import type { Definition } from "../app/definition.ts";
import type { Clock, Timer } from "../common/clock.ts";
import { shuttingDown } from "../common/errors.ts";
import type { HubPage } from "../hub/lifecycle/directory.ts";
import { MemoryBudget } from "../hub/storage/memory.ts";
import { HubSupervisor } from "../hub/supervisor.ts";
import { Alarms } from "./alarms.ts";
import type { SharedDatabase } from "./shared_database.ts";
import { LocalStorageAdmin } from "./storage_admin.ts";

interface HubsOptions {
  database: SharedDatabase;
  env: unknown;
  clock: Clock;
  /** Tells the same time as `clock`, but its timers do not keep a finished program running. */
  background: Clock;
}

const IDLE_CHECK_MS = 5000;
/** The default of `limits.memoryBytes` is sized for Cloudflare's 128 MB. */
const MEMORY_BYTES = 512 * 1024 * 1024;

/** The hubs of one process. An idle one is dropped, and costs nothing until it is needed. */
export class Hubs {
  /** `used` says whether the hub was asked for since the last check for idle hubs. */
  readonly #loaded = new Map<string, { hub: HubSupervisor; used: boolean }>();
  readonly #pid = randomId(8);
  readonly #memory: MemoryBudget;
  readonly #alarms: Alarms;
  #idleCheck: Timer;
  #closed = false;

  constructor(private readonly definition: Definition, private readonly options: HubsOptions) {
    this.#memory = new MemoryBudget(definition.options.limits?.memoryBytes ?? MEMORY_BYTES);
    this.#alarms = new Alarms(options.database, options.background, (name) => this.get(name).runAlarm());
    this.#idleCheck = options.background.after(IDLE_CHECK_MS, () => this.#dropIdle());
  }

  /** When the next alarm is due, or Infinity. */
  get nextAlarm(): number {
    return this.#alarms.next;
  }

  get(name: string): HubSupervisor {
    if (this.#closed) throw shuttingDown();
    let loaded = this.#loaded.get(name);
    if (!loaded) this.#loaded.set(name, loaded = { hub: this.#load(name), used: true });
    loaded.used = true;
    return loaded.hub;
  }

  list(page: HubPage): string[] {
    if (this.#closed) throw shuttingDown();
    return this.options.database.list(page);
  }

  /** The database stays open. */
  async close(): Promise<void> {
    this.#stop();
    await Promise.all(Array.from(this.#loaded.values(), ({ hub }) => hub.close()));
  }

  /** Forgets every hub, with all that it has not written, as a crash would. */
  drop(): void {
    this.#stop();
    for (const { hub } of this.#loaded.values()) hub.drop();
  }

  #stop(): void {
    this.#closed = true;
    this.#idleCheck.cancel();
    this.#alarms.close();
  }

  #load(name: string): HubSupervisor {
    const { database, env, clock } = this.options;
    return new HubSupervisor(this.definition, {
      name,
      pid: this.#pid,
      env,
      clock,
      storage: database.storage(name),
      memory: this.#memory,
      alarm: this.#alarms.of(name),
      hibernates: false,
      callsNest: false,
      callHub: async (hub, method, args) => await this.get(hub).call(method, args),
      endTurn: (turn) => database.endTurn(turn),
    }, new LocalStorageAdmin(name, database, this.#alarms, clock));
  }

  #dropIdle(): void {
    for (const [name, loaded] of this.#loaded) {
      if (!loaded.used && loaded.hub.idle) {
        loaded.hub.drop();
        this.#alarms.forget(name);
        this.#loaded.delete(name);
      }
      loaded.used = !loaded.hub.idle;
    }
    this.options.database.emptyJournal();
    this.#idleCheck = this.options.background.after(IDLE_CHECK_MS, () => this.#dropIdle());
  }
}
