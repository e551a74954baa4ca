import { setImmediate } from "node:timers";
import { randomId } from "../../protocol/ids.ts";
import { MAX_TIMER_MS } from "../app/deadline.ts";
import type { Definition } from "../app/definition.ts";
import { Hub, shuttingDown } from "../hub/hub.ts";
import { Service } from "../hub/service.ts";
import type { DataFolder } from "./data_folder.ts";
import { SqliteFile } from "./sqlite.ts";

interface Loaded {
  hub: Hub;
  service: Service;
  file: SqliteFile;
  /** Whether it was asked for since the last look for idle hubs. */
  used: boolean;
}

type Timer = ReturnType<typeof setTimeout>;

const IDLE_CHECK_MS = 5000;

/** The hubs of one process. An idle one is dropped, and costs nothing but a timer until it is needed. */
export class Hubs {
  readonly #loaded = new Map<string, Loaded>();
  readonly #openFiles = new Set<SqliteFile>();
  readonly #alarms = new Map<string, { time: number; timer: Timer }>();
  readonly #pid = randomId(8);
  readonly #idleCheck: Timer;
  #closed = false;

  /** Without a folder the hubs live in memory, and so are never dropped. */
  constructor(
    private readonly definition: Definition,
    private readonly folder: DataFolder | undefined,
    private readonly maxOpenFiles: number,
  ) {
    this.#idleCheck = inBackground(setInterval(() => this.#dropIdle(), IDLE_CHECK_MS));
  }

  get(name: string): Loaded {
    if (this.#closed) throw shuttingDown();
    const loaded = this.#loaded.get(name) ?? this.#load(name);
    loaded.used = true;
    return loaded;
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#idleCheck);
    for (const { timer } of this.#alarms.values()) clearTimeout(timer);
    await Promise.all(Array.from(this.#loaded.values(), async ({ service, file }) => {
      await service.close();
      file.close();
    }));
    this.folder?.release();
  }

  #load(name: string): Loaded {
    const file: SqliteFile = new SqliteFile(
      this.folder?.fileOf(name) ?? ":memory:",
      () => this.#opened(file),
    );
    const hub = new Hub(this.definition, {
      name,
      pid: this.#pid,
      sql: file,
      defer: setImmediate,
      wakeAt: (time) => this.#wakeAt(name, time),
    });
    const loaded = { hub, service: new Service(hub), file, used: true };
    this.#loaded.set(name, loaded);
    return loaded;
  }

  #opened(file: SqliteFile): void {
    if (!this.folder) return;
    // Work on a file is synchronous, so no other is in the middle of anything.
    const [oldest] = this.#openFiles;
    if (this.#openFiles.size >= this.maxOpenFiles) this.#closeFile(oldest);
    this.#openFiles.add(file);
  }

  #closeFile(file: SqliteFile): void {
    this.#openFiles.delete(file);
    file.close();
  }

  #dropIdle(): void {
    for (const [name, loaded] of this.#loaded) {
      if (!loaded.used && loaded.service.idle && (this.folder || !loaded.file.open)) {
        loaded.hub.close();
        this.#closeFile(loaded.file);
        this.#loaded.delete(name);
      }
      loaded.used = !loaded.service.idle;
    }
  }

  #wakeAt(name: string, time: number): void {
    const alarm = this.#alarms.get(name);
    if (this.#closed || alarm && alarm.time <= time) return;
    clearTimeout(alarm?.timer);
    const timer = setTimeout(() => {
      this.#alarms.delete(name);
      this.get(name).hub.upkeep.sweep();
    }, Math.min(time - Date.now(), MAX_TIMER_MS));
    this.#alarms.set(name, { time, timer: inBackground(timer) });
  }
}

/** Housekeeping must not keep a finished program running. */
function inBackground(timer: Timer): Timer {
  Deno.unrefTimer(+timer);
  return timer;
}
