// All that a hub needs from the runtime it lives in.

export type SqlValue = string | number | null;

export interface Sql {
  run(query: string, ...params: SqlValue[]): void;
  all<Row>(query: string, ...params: SqlValue[]): Row[];
  /** Commits what `work` wrote, or nothing if it throws. The host lets nothing out before it is durable. */
  transaction(work: () => void): void;
}

export interface Host {
  readonly name: string;
  /** Names the deployed build, if the app does not. */
  readonly pid: string;
  readonly sql: Sql;
  /** Runs `task` once the input that has already arrived is handled. This is what makes a batch. */
  defer(task: () => void): void;
  /** Calls the hub's `sweep` at `time`, or at an earlier time that was asked for and has not come yet. */
  wakeAt(time: number): void;
}

/** Something that carries frames: a WebSocket, or a bridge from another transport. */
export interface Socket {
  send(frame: string): void;
  close(code: number, reason: string): void;
  /** Bytes not yet on their way, where that is known. */
  readonly bufferedAmount?: number;
  /** Keeps a value across hibernation. Throws if it is too large. */
  remember?(memo: unknown): void;
  /** When the platform last answered a ping on the hub's behalf. */
  lastPing?(): number | undefined;
}
