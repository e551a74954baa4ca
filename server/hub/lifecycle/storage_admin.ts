// What a host does with a hub's storage as a whole.
import type { HubStorage } from "../storage/sql.ts";

/** A directory that is kept elsewhere. It takes changes in the order given, and answers or fails in time. */
export type Directory = (listed: boolean) => Promise<void>;

export interface StorageAdmin {
  /** Absent where the list of hubs is read from their own rows. */
  readonly directory?: Directory;
  /** Removes every row, staged ones included, and the alarm. `thoroughly` leaves none of their text on the disk. */
  erase(thoroughly: boolean): Promise<void> | void;
  /** Where that takes longer than removing the rows, this resolves once it is done, put off, or has failed. */
  readonly wiped?: Promise<{ cause: unknown } | undefined>;
  /** An empty storage beside the hub's own, in place of any earlier one. */
  stage(): HubStorage;
  /** In one commit, puts the staged rows in place of the hub's, and sets the alarm to now. See `erase`. */
  promote(thoroughly: boolean): void;
  /** Removes the staged rows, if there are any. */
  unstage(): Promise<void> | void;
}
