import type { HubStorage } from "../storage/sql.ts";

/** Updates a list of hubs that is kept elsewhere. Calls take effect in order, and none hangs. */
export type Directory = (listed: boolean) => Promise<void>;

/** What a host does with a hub's storage as a whole. */
export interface StorageAdmin {
  /** Absent where the list of hubs is read from their own rows. */
  readonly directory?: Directory;
  /** Lets the next write, which destroys the hub, succeed on a full disk. */
  makeRoom?(): void;
  /** Removes every row, staged ones included, and the alarm. `wipe` leaves none of their text on the disk. */
  erase(wipe: boolean): Promise<void> | void;
  /** For a host that wipes after the erase. Resolves once that is done or put off, or to false if it has failed. */
  wiped?(): Promise<boolean>;
  /** Creates an empty storage beside the hub's own, replacing any staged rows. */
  stage(): HubStorage;
  /** In one commit, replaces the hub's rows with the staged ones, and sets the alarm to now. See `erase`. */
  promote(wipe: boolean): void;
  /** Removes the staged rows, if there are any. */
  unstage(): Promise<void> | void;
}
