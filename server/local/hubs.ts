import { getHeapStatistics } from "node:v8";
import { randomId } from "../../protocol/ids.ts";
import type { Definition } from "../app/definition.ts";
import type { Clock, Timer } from "../common/clock.ts";
import { shuttingDown } from "../common/errors.ts";
import type { HubPage } from "../hub/lifecycle/directory.ts";
import { MemoryBudget } from "../hub/storage/memory.ts";
import { HubSupervisor } from "../hub/supervisor.ts";
import { Alarms } from "./alarms.ts";
import { Cleaner } from "./cleaner.ts";
import type { SharedDatabase } from "./shared_database.ts";
import { LocalStorageAdmin } from "./storage_admin.ts";
import { SharedTaskSlots } from "./task_slots.ts";

interface HubsOptions {
  database: SharedDatabase;
  env: unknown;
  clock: Clock;
  /** Tells the same time as `clock`, but its timers do not keep a finished program running. */
  background: Clock;
}

const TICK_MS = 5000;
/** The part of the heap's limit that `limits.memoryBytes` is by default. */
const HEAP_SHARE = 1 / 4;
/** The heap of a loaded hub that has no client, besides its data. */
const HUB_WEIGHT = 16 * 1024;
/** Idle hubs are dropped once the loaded hubs weigh this part of the memory budget. */
const HUBS_SHARE = 1 / 4;
const MIN_LOADED = 64;
/** How many hubs are looked at, to find idle ones, each time that another is loaded. */
const CHECKS_PER_LOAD = 8;

interface Loaded {
  readonly hub: HubSupervisor;
  /** Whether the hub was asked for since it was last looked at. */
  used: boolean;
}

/** The hubs of one process. An idle one is dropped, and costs nothing until it is needed. */
export class Hubs {
  readonly #loaded = new Map<string, Loaded>();
  #round = this.#loaded.entries();
  readonly #pid = randomId(8);
  readonly #memory: MemoryBudget;
  readonly #alarms: Alarms;
  readonly #cleaner: Cleaner;
  readonly #taskSlots: SharedTaskSlots;
  #timer: Timer;
  #closed = false;

  constructor(private readonly definition: Definition, private readonly options: HubsOptions) {
    const { database, background } = options;
    database.onError((error) => definition.report(error, "", "storage"));
    const heapShare = HEAP_SHARE * getHeapStatistics().heap_size_limit;
    this.#memory = new MemoryBudget(definition.options.limits?.memoryBytes ?? heapShare);
    this.#alarms = new Alarms(database, background, (name) => this.#runAlarm(name));
    this.#cleaner = new Cleaner(database);
    // The microtask lets the flush that freed the slot end first.
    const wake = (name: string): Promise<void> => Promise.resolve(name).then((name) => this.#runAlarm(name));
    this.#taskSlots = new SharedTaskSlots(definition.limits.processTasks, wake);
    this.#timer = background.after(TICK_MS, () => this.#tick());
    this.#cleaner.request();
  }

  /** When the next alarm is due, or Infinity. */
  get nextAlarm(): number {
    return this.#alarms.next;
  }

  get(name: string): HubSupervisor {
    if (this.#closed) throw shuttingDown();
    let loaded = this.#loaded.get(name);
    if (!loaded) {
      this.#makeRoom();
      this.#loaded.set(name, loaded = { hub: this.#load(name), used: true });
      this.#memory.setOverhead(this.#loaded.size * HUB_WEIGHT);
    }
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
    this.#timer.cancel();
    this.#alarms.close();
    this.#cleaner.close();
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
      taskSlots: this.#taskSlots.of(name),
      hibernates: false,
      callsNest: false,
      callHub: async (hub, method, args) => await this.get(hub).call(method, args),
      endTurn: (turn) => database.endTurn(turn),
    }, new LocalStorageAdmin(name, { database, alarms: this.#alarms, cleaner: this.#cleaner, clock }));
  }

  /** The hub reports its own failure, and its alarm then fires again. */
  async #runAlarm(name: string): Promise<void> {
    if (!this.#closed) await this.get(name).runAlarm().catch(() => {});
  }

  #tick(): void {
    for (const [name, loaded] of this.#loaded) this.#dropIfIdle(name, loaded);
    this.#memory.setOverhead(this.#loaded.size * HUB_WEIGHT);
    this.options.database.tick();
    this.#cleaner.tick();
    this.#timer = this.options.background.after(TICK_MS, () => this.#tick());
  }

  #makeRoom(): void {
    const most = Math.max(MIN_LOADED, HUBS_SHARE * this.#memory.bytes / HUB_WEIGHT);
    for (let checks = 0; checks < CHECKS_PER_LOAD && this.#loaded.size >= most; checks++) {
      const [name, loaded] = this.#nextToCheck();
      this.#dropIfIdle(name, loaded);
    }
  }

  /** Goes round the loaded hubs. A map's iterator also sees what is added later. */
  #nextToCheck(): [string, Loaded] {
    return this.#round.next().value ?? (this.#round = this.#loaded.entries()).next().value!;
  }

  #dropIfIdle(name: string, loaded: Loaded): void {
    const { idle } = loaded.hub;
    if (idle && !loaded.used) {
      loaded.hub.drop();
      this.#alarms.forget(name);
      this.#loaded.delete(name);
    }
    loaded.used = !idle;
  }
}
