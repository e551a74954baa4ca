import type { Clock } from "../common/clock.ts";
import { badDefinition } from "../common/errors.ts";
import type { Socket } from "../hub/delivery/links/socket.ts";
import type { FlushSteps, Host } from "../hub/engine/host.ts";
import type { MemoryBudget } from "../hub/storage/memory.ts";
import type { HubStorage, Sql, SqlValue } from "../hub/storage/sql.ts";
import { createOwnTables, hasTable, openOwnTables } from "../hub/storage/tables.ts";
import type { ObjectAlarm } from "./object_alarm.ts";
import { staged } from "./object_storage_admin.ts";
import type { ObjectState } from "./platform.ts";
import type { StubOf } from "./stubs.ts";
import { versionId } from "./version.ts";

/** What an object has even if its storage cannot be read. */
export interface ObjectParts {
  state: ObjectState;
  env: Record<string, unknown>;
  clock: Clock;
  alarm: ObjectAlarm;
}

/** A hub's host, made of a Durable Object's storage and alarm. */
export class ObjectHost implements Host {
  readonly name: string;
  readonly pid: string;
  readonly env: unknown;
  readonly clock: Clock;
  readonly alarm: ObjectAlarm;
  readonly storage: HubStorage;
  readonly hibernates = true;
  readonly callsNest = true;
  readonly #storage: ObjectState["storage"];

  constructor(
    { state, env, clock, alarm }: ObjectParts,
    readonly memory: MemoryBudget,
    private readonly stubOf: StubOf,
  ) {
    const { storage } = state;
    this.#storage = storage;
    this.env = env;
    this.clock = clock;
    this.alarm = alarm;
    // Clients take a new `pid` for a restart, so it must not change when the object merely wakes.
    this.pid = versionId(env) ?? "unversioned";
    const sql: Sql = {
      run: (query, ...params) => void storage.sql.exec(query, ...params).toArray(),
      all: <Row>(query: string, ...params: SqlValue[]) =>
        storage.sql.exec(query, ...params).toArray() as Row[],
      transaction: (work) => storage.transactionSync(work),
    };
    this.name = state.id.name ?? savedName(sql);
    this.storage = {
      sql,
      name: this.name,
      find: () => openOwnTables(sql) ? 0 : undefined,
      create: () => createOwnTables(sql),
    };
  }

  async callHub(hub: string, method: "deliver", args: unknown[]): ReturnType<Host["callHub"]> {
    return await this.stubOf(hub).invoke(method, args);
  }

  /** The runtime holds back what `finish` sends until the write is durable. */
  endTurn(flush: FlushSteps): void {
    const run = (): void => {
      let failure: { cause: unknown } | undefined;
      try {
        flush.write();
      } catch (cause) {
        failure = { cause };
      }
      flush.finish(failure);
    };
    try {
      setTimeout(run, 0);
    } catch {
      // The app has used up the object's timers. A microtask works too, with smaller batches.
      queueMicrotask(run);
    }
  }

  /** The runtime holds back sockets and responses until a write is durable, but perhaps not an open stream. */
  whenDurable(socket: Socket): Socket {
    let last = Promise.resolve();
    const later = (task: () => void): void => {
      last = Promise.all([last, this.#storage.sync()]).then(task);
    };
    return {
      send: (frame) => later(() => socket.send(frame)),
      close: (code, reason) => later(() => socket.close(code, reason)),
      get bufferedAmount(): number | undefined {
        return socket.bufferedAmount;
      },
    };
  }
}

/**
 * An object has no name if it is woken by `idFromString`, or by the alarm of an older workerd. Without a name it
 * would match no part's `hubs` in all later calls, so it must not start unless a name was saved.
 */
function savedName(sql: Sql): string {
  for (const table of ["uplink_meta", staged("uplink_meta")]) {
    if (!hasTable(sql, table)) continue;
    const [row] = sql.all<{ name: unknown }>(`SELECT json_extract(state, '$.name') AS name FROM ${table}`);
    if (typeof row?.name === "string") return row.name;
  }
  const fix = "Reach it by idFromName, or if an alarm woke it, upgrade wrangler";
  throw badDefinition(`A hub's object was woken without its name, and has none saved. ${fix}`);
}
