// What a host gives a hub to keep its rows in.

export type SqlValue = string | number | null;

export interface Sql {
  run(query: string, ...params: SqlValue[]): void;
  all<Row>(query: string, ...params: SqlValue[]): Row[];
  /** Commits what `work` wrote, or nothing if it throws. The host sends nothing before the commit is durable. */
  transaction(work: () => void): void;
}

/** One or more whole batches. `seq` is their last commit. */
export interface LogRow {
  seq: number;
  text: string;
}

/** One hub's place in a database, which it may share with others. */
export interface HubStorage {
  readonly sql: Sql;
  /** The hub's name, if the host needs it saved with the `Meta`. */
  readonly name?: string;
  /** The number on the hub's rows, or undefined if it has none. Migrates the rows of an earlier format. */
  find(): number | undefined;
  /** Registers the hub, within a transaction, and returns its number. */
  create(): number;
  readonly journal?: Journal;
  /** Called before each record's row is written. */
  beforeSave?: (key: string) => void;
}

/** Holds the newest rows of many hubs' logs, so that one write serves them all. */
export interface Journal {
  append(hub: number, row: LogRow): void;
  /** The rows that follow those in the hub's own log. */
  rows(hub: number): readonly LogRow[];
  /** Moves those rows to the hub's own log. */
  moveToLog(hub: number): void;
}
