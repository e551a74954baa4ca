import type { Host, Socket, Sql, SqlValue } from "../hub/host.ts";
import type { ObjectState } from "./platform.ts";

/** A hub's host, made of a Durable Object's storage and alarm. */
export class ObjectHost implements Host {
  readonly name: string;
  readonly pid: string;
  readonly sql: Sql;
  readonly #storage: ObjectState["storage"];
  /** Setting an alarm is billed as a write, so one that will do is left alone. */
  #alarm: number | null = null;

  constructor(state: ObjectState, env: Record<string, unknown>) {
    const { storage } = state;
    this.#storage = storage;
    this.name = state.id.name!;
    // Nothing that changes on a mere wake will do.
    this.pid = (env.CF_VERSION_METADATA as { id?: string } | undefined)?.id || "unversioned";
    this.sql = {
      run: (query, ...params) => void storage.sql.exec(query, ...params).toArray(),
      all: <Row>(query: string, ...params: SqlValue[]) =>
        storage.sql.exec(query, ...params).toArray() as Row[],
      transaction: (work) => storage.transactionSync(work),
    };
    state.blockConcurrencyWhile(async () => void (this.#alarm = await storage.getAlarm()));
  }

  defer(task: () => void): void {
    setTimeout(task, 0);
  }

  wakeAt(time: number): void {
    if (this.#alarm === null || time < this.#alarm) this.#storage.setAlarm(this.#alarm = time);
  }

  alarmRang(): void {
    this.#alarm = null;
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
