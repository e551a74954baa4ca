// What a host gives a hub to keep its rows in.

export type SqlValue = string | number | null;

export interface Sql {
  run(query: string, ...params: SqlValue[]): void;
  all<Row>(query: string, ...params: SqlValue[]): Row[];
  /** Commits what `work` wrote, or nothing if it throws. The host lets nothing out before it is durable. */
  transaction(work: () => void): void;
}

/** One or more whole batches, under the last commit of the last. */
export interface LogRow {
  seq: number;
  text: string;
}

/** One hub's place in a database, which it may share with others. */
export interface HubStorage {
  readonly sql: Sql;
  /** The hub's name, to be saved with its `Meta`, where the host may have to read it back. */
  readonly name?: string;
  /** The number on the hub's rows, or undefined if it has none. Earlier formats are migrated by now. */
  find(): number | undefined;
  /** Makes room for the hub, within a transaction, and returns its number. */
  create(): number;
  readonly journal?: Journal;
  /** Hears of each record whose row is about to be written. */
  beforeSave?: (key: string) => void;
}

/** Holds the newest rows of many hubs' logs, so that one write serves them all. */
export interface Journal {
  append(hub: number, row: LogRow): void;
  /** The rows that follow those in the hub's own log. */
  rows(hub: number): readonly LogRow[];
  /** Moves them there. */
  settle(hub: number): void;
}
