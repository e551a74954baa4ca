// What a kind of data, such as stores or lists, provides so that a hub can keep it.
import type { Definition } from "../../app/definition.ts";
import type { Limits } from "../../app/limits.ts";
import type { SchemaOutputs } from "../values/schema_outputs.ts";
import type { Batch } from "./batch.ts";
import type { Counters } from "./counters.ts";
import type { Database } from "./database.ts";
import type { Log } from "./log.ts";
import type { LogEntry } from "./log_entries.ts";
import type { PendingDeletes } from "./pending_deletes.ts";
import type { RecordTraits } from "./record_traits.ts";
import type { MemoryMeter, Records } from "./records.ts";

/**
 * `Table` is the kind's data in one loaded hub. It lives in records, which the hub checkpoints, exports and
 * imports for it. A kind logs a record whole with `batch.put`, or sets the record and logs an entry of its own.
 */
export interface StoredKind<
  Table = unknown,
  Change = unknown,
  Draft extends Staged<Change> = Staged<Change>,
> {
  /** How checkpoints and exports treat its records. A record with no trait is data, and is exported. */
  readonly records: RecordTraits;
  /** Called before the log is replayed, so it must not read records yet. */
  open(storage: KindStorage): Table;
  /** Called when a transaction first uses the kind. The draft checks its own keys, and that the handler still runs. */
  stage(table: Table, transaction: OpenTransaction, outputs: SchemaOutputs): Draft;
  /** Ends the batch, and logs any entries that were put off until then. Sources get the result as its changes. */
  seal?(table: Table): readonly Change[];
  /** For a kind that has log entries of its own. Called when the hub is loaded. */
  replay?(storage: KindStorage): Replay;
  /** Whether a checkpoint should follow as soon as the log is larger than the changed records. */
  wantsCheckpoint?(table: Table): boolean;
}

/** One transaction's changes to one kind. Nothing reaches the table before `commit`. */
export interface Staged<Change = unknown> {
  /** Does all that can still throw. Returns whether there is anything to commit as `version`. */
  finish(version: number): boolean;
  /** Must not throw. Guards and followers are told of the commit only if some kind returns a change. */
  commit(): readonly Change[];
  /** What `commit` did, for the inspector. */
  describe?(): Iterable<ChangeLine>;
}

export type ChangeLine = [key: string, operation: string, path: string, value?: unknown];

/** Applies the log entries that follow the last checkpoint. */
export interface Replay {
  /** Returns false for an entry of another kind. An entry whose batch had an update must call `log.noteVisible`. */
  apply(entry: LogEntry): boolean;
  finish?(): void;
}

export interface OpenTransaction {
  readonly now: number;
  /** Throws once the handler has returned. */
  "~checkOpen"(): void;
}

export interface KindContext {
  readonly name: string;
  readonly definition: Definition;
  readonly limits: Limits;
}

export interface KindStorage {
  readonly context: KindContext;
  readonly database: Database;
  readonly records: Records;
  readonly batch: Batch;
  readonly log: Log;
  readonly counters: Counters;
  readonly pendingDeletes: PendingDeletes;
  readonly meter: MemoryMeter;
}

export const NO_CHANGES: readonly never[] = Object.freeze([]);

/** What one commit, or one batch, changed in each kind. */
export class ChangeSet {
  readonly #changes: [kind: StoredKind, changes: readonly unknown[]][] = [];

  get empty(): boolean {
    return this.#changes.length === 0;
  }

  add(kind: StoredKind, changes: readonly unknown[] = NO_CHANGES): void {
    if (changes.length > 0) this.#changes.push([kind, changes]);
  }

  of<Change>(kind: StoredKind<unknown, Change>): readonly Change[] {
    for (const [other, changes] of this.#changes) if (other === kind) return changes as readonly Change[];
    return NO_CHANGES;
  }
}
